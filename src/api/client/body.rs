//! A reply's body, which can be read only into a type that mirrors it.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

/// Has no `Debug`: a body may hold a new token, or a server's console password.
#[derive(Default)]
pub struct Body(Value);

/// A field whose odd value costs that field alone. `None` if it is absent, null or not a `T`.
pub struct Lenient<T>(pub Option<T>);

impl Body {
    /// The object inside the envelope that `path` names, such as `/server`. An empty path is the
    /// whole body, and an absent part reads as null. serde's error is dropped, as it quotes values.
    pub fn read<T: DeserializeOwned>(&self, path: &str) -> Option<T> {
        T::deserialize(self.0.pointer(path).unwrap_or(&Value::Null)).ok()
    }
}

impl From<Value> for Body {
    fn from(value: Value) -> Self {
        Self(value)
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Lenient<T> {
    fn deserialize<D: Deserializer<'de>>(field: D) -> Result<Self, D::Error> {
        Ok(Self(Option::<Value>::deserialize(field)?.and_then(|value| Body(value).read(""))))
    }
}
