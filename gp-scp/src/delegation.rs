//! Tokens, receipts and DAP signatures (Card Specification, appendix C).
//!
//! A domain with delegated management may load, install and delete only what the issuer has signed.
//! Each request gives the bytes to sign as its `token_message`, and takes the signature, of any
//! algorithm and from anywhere, in `with_token`. For 3DES and AES keys [`sign`] makes it. The card
//! answers with a [`Receipt`], which proves to the issuer what was done.
//!
//! ```
//! use chipwire_crypto::{Aes, SecretKey};
//! use chipwire_gp_scp::{Delete, delegation};
//!
//! let token_key = SecretKey::<Aes>::new(b"the issuer's key").into_any();
//! let delete = Delete::new("A01122334401".parse()?);
//! let token = delegation::sign(&token_key, &delete.token_message());
//! assert_eq!(delete.with_token(token).command().data().len(), 8 + 18);
//! # Ok::<(), chipwire_apdu::AidError>(())
//! ```

use alloc::vec::Vec;

use chipwire_crypto::{AnyKey, Mac, TripleDes};

use crate::Error;
use crate::fields::Fields;

/// A symmetric token or DAP signature: the retail MAC under a 3DES key, and otherwise the CMAC.
pub fn sign(key: &AnyKey, message: &[u8]) -> Vec<u8> {
    mac(key, &[message]).as_bytes().to_vec()
}

fn mac(key: &AnyKey, parts: &[&[u8]]) -> Mac {
    match key.clone().into_typed::<TripleDes>() {
        Ok(key) => key.retail_mac(parts),
        Err(_) => key.cmac(parts),
    }
}

/// A card's signed confirmation of a load, an installation, an extradition or a deletion.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Receipt {
    signature: Vec<u8>,
    /// The counter, the card's unique data and whatever follows, as they were signed.
    confirmation: Vec<u8>,
    counter: usize,
    card_unique_data: Vec<u8>,
}

impl Receipt {
    /// Reads the data of an answer. Most hold no receipt, and are the one byte `00`.
    pub fn parse(data: &[u8]) -> Option<Self> {
        let mut outer = Fields(data);
        // The specification puts a length before the whole; some cards leave it out.
        let whole = outer.value().filter(|_| outer.0.is_empty()).unwrap_or(data);
        let mut fields = Fields(whole);
        let signature = fields.value()?.to_vec();
        let confirmation = fields.0.to_vec();
        let counter = fields.value()?;
        let counter = Fields(counter).number(counter.len())?;
        Some(Self { signature, confirmation, counter, card_unique_data: fields.value()?.to_vec() })
    }

    /// The card's signature.
    pub fn signature(&self) -> &[u8] {
        &self.signature
    }

    /// The number of receipts that the card has made.
    pub fn counter(&self) -> usize {
        self.counter
    }

    /// What identifies the card: its issuer's number and its own.
    pub fn card_unique_data(&self) -> &[u8] {
        &self.card_unique_data
    }

    /// The bytes that the card signed, given the request's `receipt_subject`.
    pub fn message(&self, subject: &[u8]) -> Vec<u8> {
        [&self.confirmation, subject].concat()
    }

    /// Checks the signature under a 3DES or AES receipt key.
    pub fn verify(&self, key: &AnyKey, subject: &[u8]) -> Result<(), Error> {
        let expected = mac(key, &[&self.confirmation, subject]);
        if expected.verify(&self.signature) { Ok(()) } else { Err(Error::Receipt) }
    }
}
