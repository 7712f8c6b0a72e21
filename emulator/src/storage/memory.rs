use std::collections::BTreeMap;
use std::sync::Arc;

use chipwire_apdu::{Aid, StatusWord};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::Secret;

/// Named values, each kept as CBOR. A clone shares what it does not change.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Memory(Arc<BTreeMap<Arc<str>, Arc<Secret>>>);

impl Memory {
    /// The value under `name`, or its default if there is none.
    pub(crate) fn get<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T, StatusWord> {
        self.0.get(name).map_or_else(
            || Ok(T::default()),
            |cbor| {
                ciborium::from_reader(cbor.expose_secret()).map_err(|_| StatusWord::MEMORY_FAILURE)
            },
        )
    }

    pub(crate) fn put<T: Serialize + ?Sized>(
        &mut self,
        name: &str,
        value: &T,
    ) -> Result<(), StatusWord> {
        let mut cbor = Vec::new();
        ciborium::into_writer(value, &mut cbor).map_err(|_| StatusWord::MEMORY_FAILURE)?;
        Arc::make_mut(&mut self.0).insert(name.into(), Arc::new(Secret::new(cbor)));
        Ok(())
    }

    pub(crate) fn remove(&mut self, name: &str) {
        Arc::make_mut(&mut self.0).remove(name);
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(|name| &**name)
    }

    pub(crate) fn size(&self) -> usize {
        self.0.iter().map(|(name, value)| name.len() + value.expose_secret().len()).sum()
    }
}

/// An AID in a stored value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "ByteBuf", into = "ByteBuf")]
pub(crate) struct StoredAid(pub(crate) Aid);

impl TryFrom<ByteBuf> for StoredAid {
    type Error = chipwire_apdu::AidError;

    fn try_from(bytes: ByteBuf) -> Result<Self, Self::Error> {
        Aid::new(&bytes).map(Self)
    }
}

impl From<StoredAid> for ByteBuf {
    fn from(StoredAid(aid): StoredAid) -> Self {
        Self::from(aid.as_bytes())
    }
}
