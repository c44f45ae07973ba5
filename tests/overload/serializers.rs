//! The forms of a serializer.
