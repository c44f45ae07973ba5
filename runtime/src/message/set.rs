//! `protocol!`, which declares a set of messages.
//!
//! It groups the messages by sixteen into a tree, in which a message is `[M]` and a [`OneOf`](super::OneOf) is
//! `(…)`. Only one impl names them all, so that the compiler's work grows with their number and not with its square.

use super::Body;

/// A protocol of `protocol!`. No user's bound names this, so the compiler can always see what its body is.
pub trait MessageSet {
    /// See [`Protocol`](super::Protocol).
    type Body: Body;
}

/// Declares a [`Protocol`](crate::Protocol): a closed set of messages, each with its own reply type.
///
/// ```
/// use frontdesk::{Address, Complaint, Message, protocol};
///
/// pub struct Get(String);
/// pub struct Put<V>(String, V);
/// impl Message for Get { type Reply = bool; }
/// impl<V: Send + 'static> Message for Put<V> { type Reply = Option<V>; }
///
/// protocol! {
///     /// A store of values of type `V`.
///     pub Store<V> = Get | Put<V>
/// }
///
/// async fn replace(store: &Address<Store<u32>>) -> Result<Option<u32>, Complaint> {
///     store.ask(Put("key".into(), 7)).await
/// }
/// ```
///
/// A parameter may be `const`, or have one bound, as in `Store<V: Ord>`. More go after the messages, as in
/// `; where V: Ord + Clone`. A set may have a thousand messages, and one outside it does not compile:
///
/// ```compile_fail,E0277
/// # use frontdesk::{Address, Message, protocol};
/// # struct Get; struct Put; struct Wipe;
/// # impl Message for Get { type Reply = (); }
/// # impl Message for Put { type Reply = (); }
/// # impl Message for Wipe { type Reply = (); }
/// protocol!(Store = Get | Put);
///
/// fn wipe(store: &Address<Store>) {
///     let _ = store.try_tell(Wipe);
/// }
/// ```
#[macro_export]
macro_rules! protocol {
    (
        $(#[$meta:meta])*
        $vis:vis $name:ident $(<$($word:ident $($constant:ident)? $(: $(?$sized:ident)? $($bound:path)?)?),+>)? = $($message:ty)|+
        $(; $(where $($clause:tt)+)?)?
    ) => {
        $crate::__declare_protocol! {
            [$(#[$meta])* $vis $name [$($($($clause)+)?)?] $($message),+]
            [] [] [] [] $($([$word $($constant)? $($(? $sized)? $(: $bound)?)?])+)?
        }
    };
}

/// Sorts the parameters, for the struct, for impls, as arguments and as types, and then declares it all.
#[doc(hidden)]
#[macro_export]
macro_rules! __declare_protocol {
    ($all:tt [$($own:tt)*] [$($bounded:tt)*] [$($given:tt)*] $types:tt [const $name:ident: $type:path] $($rest:tt)*) => {
        $crate::__declare_protocol! {
            $all [$($own)* const $name: $type,] [$($bounded)* const $name: $type,] [$($given)* $name,] $types $($rest)*
        }
    };
    ($all:tt [$($own:tt)*] [$($bounded:tt)*] [$($given:tt)*] [$($types:tt)*] [$name:ident $(? $sized:ident)? $(: $bound:path)?] $($rest:tt)*) => {
        $crate::__declare_protocol! {
            $all [$($own)* $name $(: ?$sized)?,] [$($bounded)* $name: 'static $(+ ?$sized)? $(+ $bound)?,]
            [$($given)* $name,] [$($types)* ::core::marker::PhantomData<$name>,] $($rest)*
        }
    };
    (
        [$(#[$meta:meta])* $vis:vis $name:ident [$($clause:tt)*] $($message:ty),+]
        [$($own:tt)*] [$($bounded:tt)*] [$($given:tt)*] [$($types:tt)*]
    ) => {
        $(#[$meta])*
        #[derive(Debug)]
        $vis struct $name<$($own)*>(::core::marker::PhantomData<($($types)*)>);

        impl<$($bounded)*> $crate::Protocol for $name<$($given)*>
        where
            Self: $crate::plumbing::MessageSet,
            $($clause)*
        {
            type Body = <Self as $crate::plumbing::MessageSet>::Body;
        }

        $crate::__protocol_tree! {
            @group [[$($bounded)*] $name<$($given)*>, [$($clause)*]] [$($message),+] [] $([$message])+
        }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __protocol_tree {
    (@group $head:tt $all:tt [] $root:tt) => {
        $crate::__protocol_tree!(@set $head $all $root);
        $crate::__protocol_tree!(@accepts $head [] $root);
    };
    (
        @group $head:tt $all:tt [$($grouped:tt)*]
        $a:tt $b:tt $c:tt $d:tt $e:tt $f:tt $g:tt $h:tt $i:tt $j:tt $k:tt $l:tt $m:tt $n:tt $o:tt $p:tt $($rest:tt)+
    ) => {
        $crate::__protocol_tree! {
            @group $head $all [$($grouped)* ($a $b $c $d $e $f $g $h $i $j $k $l $m $n $o $p)] $($rest)+
        }
    };
    (@group $head:tt $all:tt [$($grouped:tt)*] $($last:tt)+) => {
        $crate::__protocol_tree!(@group $head $all [] $($grouped)* ($($last)+));
    };

    (@set [[$($bounded:tt)*] $protocol:ty, [$($clause:tt)*]] [$($message:ty),+] $root:tt) => {
        impl<$($bounded)*> $crate::plumbing::MessageSet for $protocol
        where
            $($message: $crate::Message,)+
            $($clause)*
        {
            type Body = $crate::__protocol_tree!(@body $root);
        }
    };
    (@body [$message:ty]) => { $crate::plumbing::Letter<$message> };
    (@body ($($node:tt)+)) => { $crate::plumbing::OneOf<$($crate::__protocol_tree!(@body $node)),+> };

    (@accepts $head:tt $path:tt ($($node:tt)+)) => {
        $crate::__protocol_tree!(@number $head $path [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] $($node)+);
    };
    // Without parameters it needs no bounds, which would take long to check.
    (@accepts [[] $protocol:ty, []] [$($step:tt)*] [$message:ty]) => {
        impl $crate::Accepts<$message> for $protocol {
            type Path = $crate::__protocol_tree!(@path $($step)*);
        }
    };
    (@accepts [[$($bounded:tt)*] $protocol:ty, [$($clause:tt)*]] [$($step:tt)*] [$message:ty]) => {
        impl<$($bounded)*> $crate::Accepts<$message> for $protocol
        where
            $message: $crate::Message,
            Self: $crate::plumbing::MessageSet<
                Body: $crate::plumbing::Holds<$message, $crate::__protocol_tree!(@path $($step)*)>,
            >,
            $($clause)*
        {
            type Path = $crate::__protocol_tree!(@path $($step)*);
        }
    };
    (@number $head:tt $path:tt $numbers:tt) => {};
    (@number $head:tt [$($step:tt)*] [$number:tt $($later:tt)*] $node:tt $($rest:tt)*) => {
        $crate::__protocol_tree!(@accepts $head [$($step)* $number] $node);
        $crate::__protocol_tree!(@number $head [$($step)*] [$($later)*] $($rest)*);
    };
    (@path) => { () };
    (@path $first:tt $($rest:tt)*) => { $crate::plumbing::At<$first, $crate::__protocol_tree!(@path $($rest)*)> };
}
