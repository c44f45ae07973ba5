//! `Clone` and `Debug` for types whose parameters need not have them, as `derive` would demand.

/// Takes the type, and what to show of it as a tuple or a struct, which may end in `..`.
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_debug {
    (@ $f:ident $name:ident ($($value:expr),*)) => {
        $f.debug_tuple(stringify!($name))$(.field(&$value))*.finish()
    };
    (@ $f:ident $name:ident { $($field:ident: $value:expr,)* .. }) => {
        $f.debug_struct(stringify!($name))$(.field(stringify!($field), &$value))*.finish_non_exhaustive()
    };
    (@ $f:ident $name:ident { $($field:ident: $value:expr),* }) => {
        $f.debug_struct(stringify!($name))$(.field(stringify!($field), &$value))*.finish()
    };
    ($([$($bounds:tt)*])? $name:ident $(<$($type:tt),*>)?, |$this:pat_param| $shown:tt) => {
        impl<$($($bounds)*)?> ::std::fmt::Debug for $name $(<$($type),*>)? {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                let $this = self;
                $crate::__impl_debug!(@ f $name $shown)
            }
        }
    };
}

/// Takes the type and all its fields.
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_clone {
    ([$($bounds:tt)*] $type:ty, $($field:tt),*) => {
        impl<$($bounds)*> Clone for $type {
            fn clone(&self) -> Self {
                Self { $($field: self.$field.clone()),* }
            }
        }
    };
}
