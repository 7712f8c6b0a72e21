use crate::fields::Fields;

const LAYOUT: [(&str, usize); 18] = [
    ("ic_fabricator", 2),
    ("ic_type", 2),
    ("os_id", 2),
    ("os_date", 2),
    ("os_level", 2),
    ("ic_date", 2),
    ("ic_serial", 4),
    ("ic_batch", 2),
    ("module_fabricator", 2),
    ("module_date", 2),
    ("icc_manufacturer", 2),
    ("embedding_date", 2),
    ("preperso", 2),
    ("preperso_date", 2),
    ("preperso_equipment", 4),
    ("perso", 2),
    ("perso_date", 2),
    ("perso_equipment", 4),
];

/// Card production life cycle data, tag 9F7F: who made the chip and the card, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cplc([u8; 42]);

impl Cplc {
    /// Reads an answer to GET DATA, with or without its tag and length.
    pub fn parse(answer: &[u8]) -> Option<Self> {
        Fields(answer.strip_prefix(&[0x9F, 0x7F, 0x2A]).unwrap_or(answer)).array().map(Self)
    }

    /// The 42 bytes.
    pub fn as_bytes(&self) -> &[u8; 42] {
        &self.0
    }

    /// Each field with its name, such as `ic_serial`, in the card's order.
    ///
    /// A date should be the year's last digit and the day of the year, and often is not.
    pub fn fields(&self) -> impl Iterator<Item = (&'static str, &[u8])> {
        let mut rest = Fields(&self.0);
        LAYOUT.into_iter().filter_map(move |(name, len)| Some((name, rest.take(len)?)))
    }
}
