//! Builder methods for options.

/// A method for each field, of the same name. `$convert` makes the field from the argument.
macro_rules! setters {
    ($options:ident { $($field:ident: $argument:ty $(=> $convert:path)?),* $(,)? }) => {
        impl $options {
            $(
                #[doc = concat!("Sets [`", stringify!($field), "`](#structfield.", stringify!($field), ").")]
                #[must_use]
                pub fn $field(mut self, $field: $argument) -> Self {
                    $(let $field = $convert($field);)?
                    self.$field = $field;
                    self
                }
            )*
        }
    };
}
pub(crate) use setters;
