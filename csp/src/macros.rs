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
/// [boolean](crate::Guards::boolean) guard. There may be up to 24, of any kinds and in any order.
/// Any but `if` may have [`, essential`](crate::Guards::essential) and then `, if CONDITION` before its
/// arrow. `closed` must be there and be last. It runs when
/// [no partner is left](crate::Guards#closing).
///
/// `ALTERNATIVE;` names an [`Alternative`](crate::Alternative) that is kept between rounds, so that
/// guards take turns. It is a variable, a field or an expression in parentheses. Without it, the first
/// guard to be tried is random, which favours one that follows many that are not available.
///
/// Conditions and times are evaluated first, and then the other operands, even those of disabled
/// guards. `VALUE` and `PLACE` are patterns that match every value, and may be left out with their
/// `=`. The arm runs after the round has ended, so it may use the slots, `break`, `?` and `.await`. It
/// needs a comma unless it is a block.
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
    ($(&mut)? $(*)? $rounds:ident $(. $field:tt)* $([$index:expr])?; $($arms:tt)+) => {
        $crate::__alternative!(@guard ($rounds $(. $field)* $([$index])?) [] [] $($arms)+)
    };
    ($rounds:tt; $($arms:tt)+) => {
        $crate::__alternative!(@guard $rounds [] [] $($arms)+)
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
        [$({ $path:tt [$($early:ident = $first:expr,)*] $method:ident ($($operand:expr),*)
            ($($value:ident)*) [$(.$more:ident $with:tt)*] ($pattern:pat) $arm:expr })*]
        closed => $closed:expr $(,)?
    ) => {{
        $($(let $early = $first;)*)*
        let winner = $rounds.guards()
            $(.$method($($operand,)* |$($value),*| {
                $crate::__alternative!(@at $path $crate::plumbing::Arm::This(($($value),*)))
            }) $(.$more $with)*)*
            .await;
        match winner {
            $(::core::option::Option::Some(
                $crate::__alternative!(@at $path $crate::plumbing::Arm::This($pattern))
            ) => $arm,)*
            ::core::option::Option::Some($crate::__alternative!(@at [$($depth)*] never)) => {
                let never: ::core::convert::Infallible = never;
                match never {}
            }
            ::core::option::Option::None => $closed,
        }
    }};
    (@guard $rounds:tt $depth:tt $arms:tt closed $(, if $condition:expr)? => $($rest:tt)*) => {
        ::core::compile_error!("`closed` must be the last arm of an alternative, and have no condition")
    };
    (@guard $rounds:tt $depth:tt $arms:tt $(else => $($rest:tt)*)?) => {
        ::core::compile_error!("an alternative must end with `closed => …`, for when no partner is left")
    };

    // The head of an arm.
    (@guard $rounds:tt $depth:tt $arms:tt if $condition:expr => $($rest:tt)*) => {
        $crate::__alternative!(@head ($rounds $depth $arms) (_) boolean (true) [] [$condition] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt default $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@head ($rounds $depth $arms) (_) default () [] [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $name:ident ($($operands:tt)*) $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@head ($rounds $depth $arms) (_) $name ($($operands)*) [] [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $name:ident ($($operands:tt)*), essential $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@head ($rounds $depth $arms) (_) $name ($($operands)*) [.essential()] [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $name:ident ($($operands:tt)*) if $($rest:tt)*) => {
        $crate::__alternative!(@unknown $name($($operands)*) if)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $pattern:pat = $name:ident ($($operands:tt)*) $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@head ($rounds $depth $arms) ($pattern) $name ($($operands)*) [] [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $pattern:pat = $name:ident ($($operands:tt)*), essential $(, if $condition:expr)? => $($rest:tt)*) => {
        $crate::__alternative!(@head ($rounds $depth $arms) ($pattern) $name ($($operands)*) [.essential()] [$($condition)?] $($rest)*)
    };
    (@guard $rounds:tt $depth:tt $arms:tt $a:tt $($b:tt $($c:tt $($d:tt $($e:tt $($rest:tt)*)?)?)?)?) => {
        $crate::__alternative!(@unknown $a $($b $($c $($d $($e)?)?)?)?)
    };

    // What is evaluated first, the method, its operands, and the parameters of its closure.
    (@head $state:tt $pattern:tt recv ($receiver:expr $(,)?) $($rest:tt)*) => {
        $crate::__alternative!(@arm $state $pattern [] recv (&$receiver) (value) $($rest)*)
    };
    (@head $state:tt $pattern:tt recv_any ($receivers:expr $(,)?) $($rest:tt)*) => {
        $crate::__alternative!(@arm $state $pattern [] recv_any ($receivers) (place value) $($rest)*)
    };
    (@head $state:tt $pattern:tt send ($sender:expr, $slot:expr $(,)?) $($rest:tt)*) => {
        $crate::__alternative!(@arm $state $pattern [] send (&$sender, $slot) () $($rest)*)
    };
    (@head $state:tt $pattern:tt send_any ($senders:expr, $slot:expr $(,)?) $($rest:tt)*) => {
        $crate::__alternative!(@arm $state $pattern [] send_any ($senders, $slot) (place) $($rest)*)
    };
    (@head $state:tt $pattern:tt send_each ($outputs:expr $(,)?) $($rest:tt)*) => {
        $crate::__alternative!(@arm $state $pattern [] send_each ($outputs) (place) $($rest)*)
    };
    (@head $state:tt $pattern:tt timeout ($limit:expr $(,)?) $($rest:tt)*) => {
        $crate::__alternative!(@arm $state $pattern [limit = $limit] timeout (limit) () $($rest)*)
    };
    (@head $state:tt $pattern:tt deadline ($moment:expr $(,)?) $($rest:tt)*) => {
        $crate::__alternative!(@arm $state $pattern [moment = $moment] deadline (moment) () $($rest)*)
    };
    (@head $state:tt $pattern:tt boolean (true) $($rest:tt)*) => {
        $crate::__alternative!(@arm $state $pattern [] boolean (true) () $($rest)*)
    };
    (@head $state:tt $pattern:tt default () $($rest:tt)*) => {
        $crate::__alternative!(@arm $state $pattern [] default () () $($rest)*)
    };
    (@head $state:tt $pattern:tt $name:ident $operands:tt $($rest:tt)*) => {
        $crate::__alternative!(@unknown $name $operands)
    };

    (@arm $state:tt $pattern:tt $early:tt $method:tt $operands:tt $values:tt $more:tt $condition:tt
        { $($block:tt)* }, $($rest:tt)*
    ) => {
        $crate::__alternative!(@add $state $pattern $early $method $operands $values $more $condition ({ $($block)* }) $($rest)*)
    };
    (@arm $state:tt $pattern:tt $early:tt $method:tt $operands:tt $values:tt $more:tt $condition:tt
        { $($block:tt)* } $($rest:tt)*
    ) => {
        $crate::__alternative!(@add $state $pattern $early $method $operands $values $more $condition ({ $($block)* }) $($rest)*)
    };
    (@arm $state:tt $pattern:tt $early:tt $method:tt $operands:tt $values:tt $more:tt $condition:tt
        $arm:expr $(, $($rest:tt)*)?
    ) => {
        $crate::__alternative!(@add $state $pattern $early $method $operands $values $more $condition ($arm) $($($rest)*)?)
    };
    (@add ($rounds:tt [$($depth:tt)*] [$($arms:tt)*]) $pattern:tt [$($early:ident = $first:expr)?] $method:tt
        $operands:tt $values:tt [$($more:tt)*] [$($condition:expr)?] ($arm:expr) $($rest:tt)*
    ) => {
        $crate::__alternative!(@guard $rounds [$($depth)* _] [$($arms)* {
            [$($depth)*] [$(is_enabled = $condition,)? $($early = $first,)?] $method $operands $values
            [$($more)* $(.when($crate::__alternative!(@first is_enabled $condition)))?] $pattern $arm
        }] $($rest)*)
    };

    (@first $first:tt $second:tt) => { $first };
    (@at [] $($inner:tt)*) => { $($inner)* };
    (@at [_ $($depth:tt)*] $($inner:tt)*) => {
        $crate::plumbing::Arm::Later($crate::__alternative!(@at [$($depth)*] $($inner)*))
    };
    (@unknown $($start:tt)*) => {
        ::core::compile_error!(::core::concat!(
            "no guard begins with `", ::core::stringify!($($start)*), "`; write `x = recv(receiver)`, \
             `(n, x) = recv_any(&receivers)`, `send(sender, &mut slot)`, `n = send_any(&senders, &mut slot)`, \
             `n = send_each(pairs)`, `timeout(duration)`, `deadline(instant)` or `default`, each with an \
             optional `, if condition`, or else `if condition`"
        ))
    };
}
