//! The scalar fields of one line of JSON, borrowed from it where they can be.

use std::borrow::Cow;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::store::Datum;

pub(super) enum Scalar<'a> {
    Text(Cow<'a, str>),
    /// Never text.
    Other(Datum),
}

pub(super) type Fields<'a> = Vec<(Cow<'a, str>, Scalar<'a>)>;

pub(super) struct Object<'a> {
    pub(super) top: Fields<'a>,
    /// What is under the key `fields`, where the stock formatter puts an event's own.
    pub(super) nested: Fields<'a>,
}

pub(super) fn parse(line: &str) -> serde_json::Result<Object<'_>> {
    let mut object = Object { top: Vec::with_capacity(16), nested: Vec::new() };
    let mut json = serde_json::Deserializer::from_str(line);
    Seed { into: Some(&mut object.top), nested: Some(&mut object.nested) }
        .deserialize(&mut json)?;
    json.end().map(|()| object)
}

/// Gives a scalar. An object's fields go `into` a list, if there is one, and all else is skipped.
#[derive(Default)]
struct Seed<'o, 'a> {
    into: Option<&'o mut Fields<'a>>,
    nested: Option<&'o mut Fields<'a>>,
}

impl<'a> DeserializeSeed<'a> for Seed<'_, 'a> {
    type Value = Option<Scalar<'a>>;

    fn deserialize<D: Deserializer<'a>>(self, json: D) -> Result<Self::Value, D::Error> {
        json.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident($name:ident: $type:ty) => $scalar:expr;)*) => {$(
        fn $method<E>(self, $name: $type) -> Result<Self::Value, E> {
            Ok(Some($scalar))
        }
    )*};
}

impl<'a> Visitor<'a> for Seed<'_, 'a> {
    type Value = Option<Scalar<'a>>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    scalars! {
        visit_bool(flag: bool) => Scalar::Other(Datum::Bool(flag));
        visit_i64(number: i64) => Scalar::Other(Datum::Integer(number));
        visit_u64(number: u64) => Scalar::Other(number.into());
        visit_f64(number: f64) => Scalar::Other(number.into());
        visit_borrowed_str(text: &'a str) => Scalar::Text(text.into());
        visit_str(text: &str) => Scalar::Text(text.to_owned().into());
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(None)
    }

    fn visit_seq<A: SeqAccess<'a>>(self, items: A) -> Result<Self::Value, A::Error> {
        IgnoredAny.visit_seq(items).map(|_| None)
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self::Value, A::Error> {
        let Some(into) = self.into else { return IgnoredAny.visit_map(map).map(|_| None) };
        while let Some(Some(Scalar::Text(key))) = map.next_key_seed(Seed::default())? {
            let seed = Seed { into: self.nested.take_if(|_| key == "fields"), nested: None };
            if let Some(value) = map.next_value_seed(seed)? {
                into.push((key, value));
            }
        }
        Ok(None)
    }
}

pub(super) fn get<'f, 'a>(fields: &'f Fields<'a>, name: &str) -> Option<&'f Scalar<'a>> {
    fields.iter().find(|(key, _)| key == name).map(|(_, value)| value)
}

impl Scalar<'_> {
    pub(super) fn to_owned(&self) -> Scalar<'static> {
        match self {
            Scalar::Text(text) => Scalar::Text(text.to_string().into()),
            Scalar::Other(datum) => Scalar::Other(*datum),
        }
    }

    pub(super) fn text(&self) -> Option<&str> {
        match self {
            Scalar::Text(text) => Some(text),
            Scalar::Other(_) => None,
        }
    }

    pub(super) fn count(&self) -> Option<u64> {
        match *self {
            Scalar::Other(Datum::Integer(number)) => number.try_into().ok(),
            Scalar::Other(Datum::Large(number)) => Some(number),
            _ => None,
        }
    }
}
