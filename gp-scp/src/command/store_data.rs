use alloc::vec::Vec;
use core::fmt;

use chipwire_apdu::Command;
use chipwire_keysys::KeyHandle;
use zeroize::Zeroizing;

use crate::Error;

const DGI_FORMAT: u8 = 0x08;
const TLV_FORMAT: u8 = 0x10;
const ENCRYPTED: u8 = 0x60;

/// A data grouping: the unit in which EMV CPS and GlobalPlatform personalise an application.
#[derive(Clone)]
pub struct Dgi {
    encoded: Zeroizing<Vec<u8>>,
    encrypted: bool,
}

impl Dgi {
    /// The grouping `id` with this value, of at most 65,534 bytes.
    pub fn new(id: u16, value: &[u8]) -> Result<Self, Error> {
        let length = match u16::try_from(value.len()).map(u16::to_be_bytes) {
            Ok([0xFF, 0xFF]) | Err(_) => {
                return Err(Error::invalid("a data grouping holds at most 65534 bytes"));
            }
            Ok([0, low @ ..=0xFE]) => &[low][..],
            Ok([high, low]) => &[0xFF, high, low],
        };
        let encoded = Zeroizing::new([&id.to_be_bytes(), length, value].concat());
        Ok(Self { encoded, encrypted: false })
    }

    /// Like [`new`](Self::new), with the value encrypted under the session's DEK.
    ///
    /// The value must be whole blocks, since each application has its own rule for padding.
    pub async fn encrypted(id: u16, value: &[u8], dek: &dyn KeyHandle) -> Result<Self, Error> {
        let value = super::put_key::encrypt(dek, value).await?;
        Ok(Self { encrypted: true, ..Self::new(id, &value)? })
    }
}

impl fmt::Debug for Dgi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Dgi({} bytes)", self.encoded.len())
    }
}

/// A sequence of STORE DATA commands. Their data is marked sensitive.
#[derive(Clone)]
pub struct StoreData {
    /// Each starts a command of its own, and has its bits of P1.
    items: Vec<(u8, Zeroizing<Vec<u8>>)>,
}

impl StoreData {
    /// Stores bytes whose structure the card is not told.
    pub fn new(data: &[u8]) -> Self {
        Self::of(0, data)
    }

    /// Stores BER-TLV objects.
    pub fn tlv(objects: &[u8]) -> Self {
        Self::of(TLV_FORMAT, objects)
    }

    /// Stores data groupings. Each starts a new command, and a long one takes several.
    pub fn dgis(groupings: impl IntoIterator<Item = Dgi>) -> Self {
        let item = |dgi: Dgi| (DGI_FORMAT | if dgi.encrypted { ENCRYPTED } else { 0 }, dgi.encoded);
        Self { items: groupings.into_iter().map(item).collect() }
    }

    /// The commands, for a link that carries `max_data` bytes in each.
    pub fn commands(&self, max_data: usize) -> Result<Vec<Command>, Error> {
        let size = super::block_size(max_data)?;
        let items = self.items.iter();
        let blocks: Vec<_> =
            items.flat_map(|(p1, data)| data.chunks(size).map(move |block| (p1, block))).collect();
        match blocks.len() {
            0 => return Err(Error::invalid("there is no data to store")),
            1..=256 => {}
            blocks => return Err(Error::TooManyBlocks { blocks, size }),
        }
        let store = |(last, number, (format, block)): (u8, u8, (&u8, &[u8]))| {
            super::new("STORE DATA", 0xE2, last | format, number)
                .with_sensitive_data()
                .with_data(block)
        };
        Ok(super::numbered(blocks).map(store).collect())
    }

    fn of(format: u8, data: &[u8]) -> Self {
        Self { items: [(format, Zeroizing::new(data.to_vec()))].into() }
    }
}

impl fmt::Debug for StoreData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "StoreData({} items)", self.items.len())
    }
}
