use core::fmt;

use chipwire_apdu::Aid;

/// The name and place of a new application.
#[derive(Clone)]
pub struct Framework<'a> {
    pub(crate) aid: Aid,
    pub(crate) file_id: u16,
    pub(crate) parent: Option<Aid>,
    pub(crate) parameters: &'a [u8],
}

impl<'a> Framework<'a> {
    /// The application `aid`, at the card's root. No other there may have the same `file_id`.
    pub fn new(aid: Aid, file_id: u16) -> Self {
        Self { aid, file_id, parent: None, parameters: &[] }
    }

    /// Puts it in the directory of the application `parent`.
    #[must_use]
    pub fn with_parent(self, parent: Aid) -> Self {
        Self { parent: Some(parent), ..self }
    }

    /// Gives its code these bytes to set itself up with. They travel in the clear, without a MAC.
    #[must_use]
    pub fn with_parameters(self, parameters: &'a [u8]) -> Self {
        Self { parameters, ..self }
    }
}

/// Leaves the parameters out, since they may hold a PIN.
impl fmt::Debug for Framework<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Framework({}, {:04X})", self.aid, self.file_id)
    }
}

/// The executable module of a new bytecode application.
#[derive(Clone, Debug)]
pub struct Module<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) code: &'a [u8],
    pub(crate) is_security_domain: bool,
}

impl<'a> Module<'a> {
    /// The module `name`. The platform leaves the format of `code` to the card's maker.
    pub fn new(name: &'a (impl AsRef<[u8]> + ?Sized), code: &'a [u8]) -> Self {
        Self { name: name.as_ref(), code, is_security_domain: false }
    }

    /// Makes its application a security domain: one that cannot be selected, and does nothing until
    /// it is [attached](crate::Flow::attach) to another.
    #[must_use]
    pub fn with_security_domain(self, is_security_domain: bool) -> Self {
        Self { is_security_domain, ..self }
    }
}
