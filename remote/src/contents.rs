//! What comes from another node, as an input of the system.

use bytes::Bytes;
use frontdesk_runtime::plumbing::contain;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

/// A message or a reply. It is a part of the NATS message that it came in, and is valid UTF-8.
#[derive(Clone, Debug)]
pub struct Json(Bytes);

impl Json {
    /// `text` lies within `whole`.
    pub(crate) fn within(whole: &Bytes, text: &str) -> Json {
        Json(whole.slice_ref(text.as_bytes()))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// Takes off a value that stands before the message, on a line of its own.
    pub(crate) fn take_line(&mut self) -> Result<Json, String> {
        let end = self.0.iter().position(|&byte| byte == b'\n');
        let line = self.0.split_to(end.ok_or("its key or the size of its buffer is missing")? + 1);
        Ok(Json(line))
    }

    pub(crate) fn decode<T: DeserializeOwned>(&self) -> Result<T, String> {
        flatten(|| serde_json::from_slice(&self.0))
    }
}

pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>, String> {
    flatten(|| serde_json::to_vec(value))
}

/// A user's serde code may panic, which is a fault of that one request.
fn flatten<T>(work: impl FnOnce() -> serde_json::Result<T>) -> Result<T, String> {
    contain(None, work).map_err(|panic| panic.to_string())?.map_err(|error| error.to_string())
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&String::from_utf8_lossy(&self.0))
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Json, D::Error> {
        String::deserialize(deserializer).map(|text| Json(text.into()))
    }
}

/// An input that the log gets only if the user has opted in.
pub(crate) struct Private<T> {
    pub(crate) value: T,
    pub(crate) is_recorded: bool,
}

impl<T: Serialize> Serialize for Private<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.is_recorded {
            true => self.value.serialize(serializer),
            false => Err(ser::Error::custom("contents are not recorded")),
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Private<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(|value| Private { value, is_recorded: true })
    }
}
