//! The short form of an alternative.

/// Waits for one of several guards, and runs that one's arm.
///
/// ```text
/// alternative! { ALTERNATIVE;
///     VALUE = recv(RECEIVER)                => ARM,
///     (PLACE, VALUE) = recv_any(RECEIVERS)  => ARM,
///     send(SENDER, &mut SLOT)               => ARM,
///     PLACE = send_any(SENDERS, &mut SLOT)  => ARM,
///     PLACE = send_each(SENDERS_AND_SLOTS)  => ARM,
///     if CONDITION                          => ARM,
///     timeout(DURATION)                     => ARM,
///     deadline(INSTANT)                     => ARM,
///     default                               => ARM,
///     closed                                => ARM,
/// }
/// ```
///
/// Each line is the method of [`Guards`](crate::Guards) with that name, and `if` is a
/// [boolean](crate::Guards::boolean) guard. There may be up to 30, of any kinds and in any order.
/// Any but `if` may have `, if CONDITION` before its arrow. `closed` must be there and be last. It
/// runs when no partner is left.
///
/// `ALTERNATIVE;` names an [`Alternative`](crate::Alternative) that is kept between rounds, so that
/// guards take turns. Without it, one of the available guards is taken at random.
///
/// All conditions are evaluated first, and then the operands of all guards, even of disabled ones.
/// `VALUE` and `PLACE` are patterns that match every value. The arm runs after the round has ended, as in a `match`: it may
/// use the slots, `break`, `?` and `.await`.
///
/// # Cancel safety
///
/// That of [`Guards`](crate::Guards#cancel-safety): nothing is lost.
///
/// # Examples
///
/// ```
/// use std::collections::VecDeque;
///
/// use frontdesk::csp::{Alternative, Receiver, Sender, alternative};
///
/// /// Holds up to ten values between two channels.
/// async fn buffer<T: Send>(input: Receiver<T>, output: Sender<T>) {
///     let (mut rounds, mut first, mut rest) = (Alternative::new(), None, VecDeque::new());
///     loop {
///         first = first.or_else(|| rest.pop_front());
///         alternative! { rounds;
///             value = recv(input), if rest.len() < 9 => rest.push_back(value),
///             send(output, &mut first) => {}
///             closed => break,
///         }
///     }
/// }
/// ```
#[macro_export]
macro_rules! alternative {
    ($rounds:ident $(. $field:tt)*; $($arms:tt)+) => {
        $crate::__alternative!(@guard ($rounds $(. $field)*) [] [] $($arms)+)
    };
    ($($arms:tt)+) => {
        $crate::__alternative!(@guard ($crate::Alternative::new()) [] [] $($arms)+)
    };
}

/// Which arm of an [`alternative!`] has won.
#[derive(Debug)]
pub enum Arm<This, Later> {
    /// This one, with its value.
    This(This),
    /// One of those after it.
    Later(Later),
}

/// Reads an arm at a time. It carries the alternative, a `_` for each arm so far, and those arms.
#[doc(hidden)]
#[macro_export]
macro_rules! __alternative {
    (@guard $rounds:tt [$($depth:tt)*]
        [$({ $path:tt [$($on:ident $condition:expr)?] $method:ident ($($operand:expr),*) ($($value:ident)*)
            ($pattern:pat) $arm:expr })*]
        closed => $closed:expr $(,)?
    ) => {{
        $($(let $on: bool = $condition;)?)*
        let winner = $rounds.guards()
            $(.$method($($operand,)* |$($value),*| $crate::__alternative!(@at $path $crate::Arm::This(($($value),*))))
                $(.when($on))?)*
            .await;
        match winner {
            $(::core::option::Option::Some($crate::__alternative!(@at $path $crate::Arm::This($pattern))) => $arm,)*
            ::core::option::Option::Some($crate::__alternative!(@at [$($depth)*] never)) => {
                let never: ::core::convert::Infallible = never;
                match never {}
            }
            ::core::option::Option::None => $closed,
        }
    }};
    (@guard $rounds:tt $depth:tt $arms:tt closed => $($rest:tt)*) => {
        ::core::compile_error!("`closed` must be the last arm of an alternative, and have no condition")
    };
    (@guard $rounds:tt $depth:tt $arms:tt) => {
        ::core::compile_error!("an alternative must end with `closed => …`, for when no partner is left")
    };

    (@guard $rounds:tt $depth:tt $arms:tt if $condition:expr => $($rest:tt)*) => {
        $crate::__alternative!(@arm $rounds $depth $arms { boolean (true) () (()) } [$condition] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt default $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@arm $rounds $depth $arms { default () () (()) } [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt send($sender:expr, $slot:expr $(,)?) $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@arm $rounds $depth $arms { send (&$sender, $slot) () (()) } [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt timeout($limit:expr) $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@arm $rounds $depth $arms { timeout ($limit) () (()) } [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt deadline($moment:expr) $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@arm $rounds $depth $arms { deadline ($moment) () (()) } [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $pattern:pat = recv($receiver:expr) $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@arm $rounds $depth $arms { recv (&$receiver) (value) ($pattern) } [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $pattern:pat = recv_any($receivers:expr) $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@arm $rounds $depth $arms { recv_any ($receivers) (place value) ($pattern) } [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $pattern:pat = send_each($outputs:expr) $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@arm $rounds $depth $arms { send_each ($outputs) (value) ($pattern) } [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $pattern:pat = send_any($senders:expr, $slot:expr $(,)?) $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@arm $rounds $depth $arms { send_any ($senders, $slot) (value) ($pattern) } [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $($rest:tt)*) => {
        ::core::compile_error!(
            "a guard is `x = recv(receiver)`, `(n, x) = recv_any(receivers)`, `send(sender, &mut slot)`, \
             `n = send_any(senders, &mut slot)`, `n = send_each(pairs)`, `timeout(duration)`, \
             `deadline(instant)` or `default`, each with an optional `, if condition`, or else \
             `if condition`; then comes `=>`"
        )
};

    (@arm $rounds:tt $depth:tt $arms:tt $guard:tt $condition:tt $arm:block, $($rest:tt)*) => {
        $crate::__alternative!(@add $rounds $depth $arms $guard $condition ($arm) $($rest)*)
    };
    (@arm $rounds:tt $depth:tt $arms:tt $guard:tt $condition:tt $arm:block $($rest:tt)*) => {
        $crate::__alternative!(@add $rounds $depth $arms $guard $condition ($arm) $($rest)*)
    };
    (@arm $rounds:tt $depth:tt $arms:tt $guard:tt $condition:tt $arm:expr $(, $($rest:tt)*)?) => {
        $crate::__alternative!(@add $rounds $depth $arms $guard $condition ($arm) $($($rest)*)?)
    };
    (@add $rounds:tt [$($depth:tt)*] [$($arms:tt)*] { $($guard:tt)* } [$($condition:expr)?] ($arm:expr) $($rest:tt)*) => {
        $crate::__alternative!(@guard $rounds [$($depth)* _]
            [$($arms)* { [$($depth)*] [$(is_enabled $condition)?] $($guard)* $arm }]
            $($rest)*)
    };

    (@at [] $($inner:tt)*) => { $($inner)* };
    (@at [_ $($depth:tt)*] $($inner:tt)*) => {
        $crate::Arm::Later($crate::__alternative!(@at [$($depth)*] $($inner)*))
    };
}
