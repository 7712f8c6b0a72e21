use alloc::vec::Vec;

use chipwire_apdu::tlv::Writer;
use chipwire_apdu::{Aid, Command};
use sha2::Digest;

use crate::{Error, LoadFile};

const FOR_LOAD: u8 = 0x02;

/// The hash of a load file that tokens and DAP signatures cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HashAlgorithm {
    /// SHA-1, the only one before Card Specification 2.2.
    Sha1,
    /// SHA-256.
    Sha256,
    /// SHA-384.
    Sha384,
    /// SHA-512.
    Sha512,
}

impl HashAlgorithm {
    pub(crate) fn digest(self, data: &[u8]) -> Vec<u8> {
        match self {
            Self::Sha1 => sha1::Sha1::digest(data).to_vec(),
            Self::Sha256 => sha2::Sha256::digest(data).to_vec(),
            Self::Sha384 => sha2::Sha384::digest(data).to_vec(),
            Self::Sha512 => sha2::Sha512::digest(data).to_vec(),
        }
    }
}

/// The loading of a package: INSTALL \[for load\], then LOAD for each block.
#[derive(Clone, Debug)]
pub struct Load<'a> {
    file: &'a LoadFile,
    domain: Option<Aid>,
    hash: Vec<u8>,
    parameters: Vec<u8>,
    token: Vec<u8>,
    dap_blocks: Writer,
    block_size: usize,
    wrapping: bool,
}

impl<'a> Load<'a> {
    /// Loads `file` into the selected domain, in blocks as large as the link carries.
    pub fn new(file: &'a LoadFile) -> Self {
        Self {
            file,
            domain: None,
            hash: Vec::new(),
            parameters: Vec::new(),
            token: Vec::new(),
            dap_blocks: Writer::new(),
            block_size: usize::MAX,
            wrapping: false,
        }
    }

    /// Names the security domain that the package will belong to.
    #[must_use]
    pub fn with_domain(self, domain: Aid) -> Self {
        Self { domain: Some(domain), ..self }
    }

    /// Sends the file's hash, which tokens and DAP blocks need.
    #[must_use]
    pub fn with_hash(self, algorithm: HashAlgorithm) -> Self {
        Self { hash: self.file.hash(algorithm), ..self }
    }

    /// Sets the load parameters field, tags included.
    #[must_use]
    pub fn with_parameters(self, field: impl Into<Vec<u8>>) -> Self {
        Self { parameters: field.into(), ..self }
    }

    /// Adds a DAP block: a signature over the file's [`hash`](LoadFile::hash) for `domain` to verify.
    #[must_use]
    pub fn with_dap(mut self, domain: Aid, signature: &[u8]) -> Self {
        self.dap_blocks.nest(0xE2, |block| {
            block.put(0x4F, domain).put(0xC3, signature);
        });
        self
    }

    /// Adds the issuer's signature over [`token_message`](Self::token_message).
    #[must_use]
    pub fn with_token(self, token: impl Into<Vec<u8>>) -> Self {
        Self { token: token.into(), ..self }
    }

    /// Keeps blocks to `block_size` bytes, for a card or reader that takes less than it says.
    #[must_use]
    pub fn with_block_size(self, block_size: usize) -> Self {
        Self { block_size, ..self }
    }

    /// Lets block numbers start again at 00 after FF.
    ///
    /// The specification stops at 256 blocks. Many large cards go on; others fail only then.
    #[must_use]
    pub fn with_wrapping_block_numbers(self, wrapping: bool) -> Self {
        Self { wrapping, ..self }
    }

    /// What the issuer signs to let a domain with delegated management load this file.
    pub fn token_message(&self) -> Vec<u8> {
        super::token_message(FOR_LOAD, 0, self.fields().as_bytes())
    }

    /// What the card's receipt for this load covers, when `domain` sends it.
    pub fn receipt_subject(&self, domain: Aid) -> Vec<u8> {
        let mut subject = Writer::new();
        subject.put_untagged(self.file.package()).put_untagged(self.domain.unwrap_or(domain));
        subject.into_bytes()
    }

    /// INSTALL \[for load\].
    pub fn install_command(&self) -> Command {
        let mut data = self.fields();
        data.put_untagged(&self.token);
        super::new("INSTALL [for load]", 0xE6, FOR_LOAD, 0).with_data(data.into_bytes())
    }

    /// The LOAD commands, for a link that carries `max_data` bytes in each.
    pub fn blocks(&self, max_data: usize) -> Result<Vec<Command>, Error> {
        let size = super::block_size(max_data.min(self.block_size))?;
        let mut whole = self.dap_blocks.clone();
        whole.put(0xC4, self.file.encode());
        let blocks = whole.as_bytes().len().div_ceil(size);
        if blocks > 256 && !self.wrapping {
            return Err(Error::TooManyBlocks { blocks, size });
        }
        let load = |(p1, number, block)| super::new("LOAD", 0xE8, p1, number).with_data(block);
        Ok(super::numbered(whole.as_bytes().chunks(size).collect()).map(load).collect())
    }

    /// The fields before the token.
    fn fields(&self) -> Writer {
        let mut fields = Writer::new();
        fields
            .put_untagged(self.file.package())
            .put_untagged(super::install::bytes(&self.domain))
            .put_untagged(&self.hash)
            .put_untagged(&self.parameters);
        fields
    }
}
