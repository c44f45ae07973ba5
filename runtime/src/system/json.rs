//! JSON that is known to give back the value that it was made from.
//!
//! JSON writes NaN, `None` and `Some(None)` alike, and an untagged enum reads as the first variant
//! that fits. So a value is read back at once. The copy is the same if it makes the same calls on a
//! serializer, of which a hash is compared.

use std::hash::{DefaultHasher, Hash, Hasher};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde::ser::{self, Error as _};
use serde_json::{Error, Result};

use crate::complaint::contain;

/// More than `serde_json` can read, since options and newtypes count too. It spares the stack.
const MAX_DEPTH: usize = 512;

/// The JSON of `value`, or why a `T` would not come back from that as it is.
pub fn to_exact_json<T: Serialize + DeserializeOwned>(value: &T) -> Result<String> {
    to_exact_json_of::<T>(value)
}

/// The same, for a `value` that serializes as a `T` does.
pub(crate) fn to_exact_json_of<T: Serialize + DeserializeOwned>(
    value: &impl Serialize,
) -> Result<String> {
    let round_trip = || {
        let before = Digest::of(value, 0)?;
        let json = serde_json::to_string(value)?;
        let copy = serde_json::from_str::<T>(&json);
        match copy.and_then(|copy| Digest::of(&copy, 0)) {
            Ok(after) if after.hash == before.hash => Ok(json),
            _ if before.has_odd_float => Err(Error::custom("JSON has no NaN or infinity")),
            Ok(_) => Err(Error::custom("its JSON reads back as another value")),
            Err(error) => Err(Error::custom(format_args!("its JSON does not read back: {error}"))),
        }
    };
    contain(None, round_trip).unwrap_or_else(|panic| Err(Error::custom(panic)))
}

#[derive(Clone, Copy)]
struct Digest {
    hash: u64,
    has_odd_float: bool,
}

impl Digest {
    fn of(value: &(impl Serialize + ?Sized), depth: usize) -> Result<Digest> {
        if depth > MAX_DEPTH {
            return Err(Error::custom("it is nested too deeply"));
        }
        value.serialize(Digester { depth })
    }

    fn leaf(what: impl Hash) -> Digest {
        let mut hasher = DefaultHasher::new();
        what.hash(&mut hasher);
        Digest { hash: hasher.finish(), has_odd_float: false }
    }

    fn under(self, what: impl Hash) -> Digest {
        Digest { hash: Digest::leaf((what, self.hash)).hash, ..self }
    }
}

struct Digester {
    depth: usize,
}

impl Digester {
    fn wrap(self, what: impl Hash, value: &(impl Serialize + ?Sized)) -> Result<Digest> {
        Ok(Digest::of(value, self.depth + 1)?.under(what))
    }

    fn begin(self, what: impl Hash) -> Result<Parts> {
        Ok(Parts { sum: Digest::leaf(what), place: 0, depth: self.depth + 1 })
    }
}

/// The parts are summed, because the copy of a hash map or set has another order. JSON itself keeps
/// the order of a sequence.
struct Parts {
    sum: Digest,
    /// The number of a tuple's next part, or the hash of a map's last key.
    place: u64,
    depth: usize,
}

impl Parts {
    fn add(&mut self, place: impl Hash, part: &(impl Serialize + ?Sized)) -> Result<()> {
        let part = Digest::of(part, self.depth)?.under(place);
        self.sum.hash = self.sum.hash.wrapping_add(part.hash);
        self.sum.has_odd_float |= part.has_odd_float;
        Ok(())
    }

    fn add_next(&mut self, part: &(impl Serialize + ?Sized)) -> Result<()> {
        self.place += 1;
        self.add(self.place, part)
    }
}

macro_rules! leaves {
    ($($method:ident($($part:ident: $type:ty),*);)*) => {$(
        fn $method(self, $($part: $type),*) -> Result<Digest> {
            Ok(Digest::leaf((stringify!($method), $($part),*)))
        }
    )*};
}

macro_rules! floats {
    ($($method:ident($type:ty);)*) => {$(
        fn $method(self, number: $type) -> Result<Digest> {
            let bits = Digest::leaf((stringify!($method), number.to_bits()));
            Ok(Digest { has_odd_float: !number.is_finite(), ..bits })
        }
    )*};
}

macro_rules! compounds {
    ($($method:ident($($part:ident: $type:ty),*);)*) => {$(
        fn $method(self, $($part: $type,)* _length: usize) -> Result<Parts> {
            self.begin((stringify!($method), $($part),*))
        }
    )*};
}

type Word = &'static str;

impl ser::Serializer for Digester {
    type Ok = Digest;
    type Error = Error;
    type SerializeSeq = Parts;
    type SerializeTuple = Parts;
    type SerializeTupleStruct = Parts;
    type SerializeTupleVariant = Parts;
    type SerializeMap = Parts;
    type SerializeStruct = Parts;
    type SerializeStructVariant = Parts;

    leaves! {
        serialize_bool(flag: bool);
        serialize_i8(number: i8);
        serialize_i16(number: i16);
        serialize_i32(number: i32);
        serialize_i64(number: i64);
        serialize_i128(number: i128);
        serialize_u8(number: u8);
        serialize_u16(number: u16);
        serialize_u32(number: u32);
        serialize_u64(number: u64);
        serialize_u128(number: u128);
        serialize_char(letter: char);
        serialize_str(text: &str);
        serialize_bytes(bytes: &[u8]);
        serialize_none();
        serialize_unit();
        serialize_unit_struct(name: Word);
        serialize_unit_variant(name: Word, index: u32, variant: Word);
    }

    floats! {
        serialize_f32(f32);
        serialize_f64(f64);
    }

    compounds! {
        serialize_tuple();
        serialize_tuple_struct(name: Word);
        serialize_tuple_variant(name: Word, index: u32, variant: Word);
        serialize_struct(name: Word);
        serialize_struct_variant(name: Word, index: u32, variant: Word);
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Digest> {
        self.wrap("some", value)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: Word,
        value: &T,
    ) -> Result<Digest> {
        self.wrap(("newtype", name), value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: Word,
        index: u32,
        variant: Word,
        value: &T,
    ) -> Result<Digest> {
        self.wrap(("variant", name, index, variant), value)
    }

    fn serialize_seq(self, _length: Option<usize>) -> Result<Parts> {
        self.begin("seq")
    }

    fn serialize_map(self, _length: Option<usize>) -> Result<Parts> {
        self.begin("map")
    }
}

macro_rules! parts {
    ($($trait:ident: $(fn $method:ident($this:ident, $($name:ident,)? &$part:ident) $body:block)*;)*) => {$(
        impl ser::$trait for Parts {
            type Ok = Digest;
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(
                &mut $this,
                $($name: Word,)?
                $part: &T,
            ) -> Result<()> $body)*

            fn end(self) -> Result<Digest> {
                Ok(self.sum)
            }
        }
    )*};
}

parts! {
    SerializeSeq: fn serialize_element(self, &part) { self.add((), part) };
    SerializeTuple: fn serialize_element(self, &part) { self.add_next(part) };
    SerializeTupleStruct: fn serialize_field(self, &part) { self.add_next(part) };
    SerializeTupleVariant: fn serialize_field(self, &part) { self.add_next(part) };
    SerializeStruct: fn serialize_field(self, name, &part) { self.add(name, part) };
    SerializeStructVariant: fn serialize_field(self, name, &part) { self.add(name, part) };
    SerializeMap:
        fn serialize_key(self, &key) { Digest::of(key, self.depth).map(|key| self.place = key.hash) }
        fn serialize_value(self, &part) { self.add(self.place, part) };
}
