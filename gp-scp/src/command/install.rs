use alloc::vec::Vec;

use chipwire_apdu::tlv::Writer;
use chipwire_apdu::{Aid, Command};
use zeroize::Zeroizing;

use crate::Privileges;

const FOR_INSTALL: u8 = 0x04;
const FOR_MAKE_SELECTABLE: u8 = 0x08;
const FOR_EXTRADITION: u8 = 0x10;
const FOR_PERSONALIZATION: u8 = 0x20;
const FOR_REGISTRY_UPDATE: u8 = 0x40;

/// INSTALL in every form but \[for load\], which belongs to [`Load`](crate::Load).
///
/// ```
/// # use chipwire_gp_scp::Install;
/// let install = Install::new("A011223344".parse()?, "A01122334401".parse()?);
/// assert_eq!(
///     install.command().to_string(),
///     "80E60C001A05A01122334406A0112233440106A01122334401010002C9000000",
/// );
/// # Ok::<(), chipwire_apdu::AidError>(())
/// ```
#[derive(Clone)]
pub struct Install {
    p1: u8,
    /// The package, or the domain that takes the application over.
    source: Option<Aid>,
    /// The package, where only the receipt names it.
    package: Option<Aid>,
    module: Option<Aid>,
    application: Aid,
    privileges: Option<Privileges>,
    parameters: Zeroizing<Vec<u8>>,
    /// Whether the caller gave parameters, which may hold a PIN or a key.
    sensitive: bool,
    token: Vec<u8>,
}

impl Install {
    /// Makes a selectable instance of an applet, with the applet's AID and no privileges.
    pub fn new(package: Aid, applet: Aid) -> Self {
        Self {
            source: Some(package),
            module: Some(applet),
            privileges: Some(Privileges::NONE),
            parameters: Zeroizing::new([0xC9, 0x00].into()),
            ..Self::of(FOR_INSTALL | FOR_MAKE_SELECTABLE, applet)
        }
    }

    /// Makes a supplementary security domain from the package that most cards have for that.
    ///
    /// For another package, give [`new`](Self::new) the privilege
    /// [`SECURITY_DOMAIN`](Privileges::SECURITY_DOMAIN).
    pub fn security_domain(aid: Aid, privileges: Privileges) -> Self {
        const PACKAGE: Aid = Aid::from_array(*b"\xA0\0\0\x01\x51SP");
        const MODULE: Aid = Aid::from_array(*b"\xA0\0\0\x01\x51SPA");
        let install = Self::new(PACKAGE, MODULE).with_instance(aid);
        install.with_privileges(privileges | Privileges::SECURITY_DOMAIN)
    }

    /// Makes an installed application selectable.
    pub fn make_selectable(application: Aid) -> Self {
        Self::of(FOR_MAKE_SELECTABLE, application).with_privileges(Privileges::NONE)
    }

    /// Hands an application or a package over to another security domain.
    pub fn extradition(application: Aid, domain: Aid) -> Self {
        Self { source: Some(domain), ..Self::of(FOR_EXTRADITION, application) }
    }

    /// Changes the privileges or the parameters that the registry holds for an application.
    pub fn registry_update(application: Aid) -> Self {
        Self::of(FOR_REGISTRY_UPDATE, application)
    }

    /// Tells the domain to pass the STORE DATA commands that follow on to an application.
    pub fn personalization(application: Aid) -> Self {
        Self::of(FOR_PERSONALIZATION, application)
    }

    /// Gives the instance an AID of its own.
    #[must_use]
    pub fn with_instance(self, application: Aid) -> Self {
        Self { application, ..self }
    }

    /// Names the package of an application that is made selectable.
    ///
    /// The command leaves it out, but the card's receipt covers it.
    #[must_use]
    pub fn with_package(self, package: Aid) -> Self {
        Self { package: Some(package), ..self }
    }

    /// Sets the privileges.
    #[must_use]
    pub fn with_privileges(self, privileges: Privileges) -> Self {
        Self { privileges: Some(privileges), ..self }
    }

    /// Chooses whether a new instance can be selected at once.
    #[must_use]
    pub fn with_selectable(mut self, selectable: bool) -> Self {
        if self.p1 & FOR_INSTALL != 0 {
            self.p1 = FOR_INSTALL | if selectable { FOR_MAKE_SELECTABLE } else { 0 };
        }
        self
    }

    /// Sets the bytes that the applet's `install` method receives: the value of tag C9.
    ///
    /// They may hold a PIN or a key, so traces leave the command's data out.
    #[must_use]
    pub fn with_applet_parameters(self, value: &[u8]) -> Self {
        let mut field = Writer::new();
        field.put(0xC9, value);
        self.with_raw_parameters(&Zeroizing::new(field.into_bytes()))
    }

    /// Sets the whole parameters field, tags included, exactly as given.
    #[must_use]
    pub fn with_raw_parameters(self, field: &[u8]) -> Self {
        Self { parameters: Zeroizing::new(field.to_vec()), sensitive: true, ..self }
    }

    /// Adds the issuer's signature over [`token_message`](Self::token_message).
    #[must_use]
    pub fn with_token(self, token: impl Into<Vec<u8>>) -> Self {
        Self { token: token.into(), ..self }
    }

    /// The application that the command concerns.
    pub fn application(&self) -> Aid {
        self.application
    }

    /// What the issuer signs to let a domain with delegated management send this command.
    pub fn token_message(&self) -> Vec<u8> {
        super::token_message(self.p1, 0, &Zeroizing::new(self.fields().into_bytes()))
    }

    /// What the card's receipt for this command covers.
    ///
    /// `domain` is the one that the application belonged to before, which usually sends the command.
    pub fn receipt_subject(&self, domain: Aid) -> Vec<u8> {
        let (source, application) = (bytes(&self.source), self.application.as_bytes());
        let mut subject = Writer::new();
        if self.p1 & (FOR_EXTRADITION | FOR_REGISTRY_UPDATE) == 0 {
            subject.put_untagged(bytes(&self.source.or(self.package))).put_untagged(application);
        } else {
            subject.put_untagged(domain).put_untagged(application).put_untagged(source);
        }
        if self.p1 == FOR_REGISTRY_UPDATE {
            subject.put_untagged(self.privilege_bytes()).put_untagged(&*self.parameters);
        }
        subject.into_bytes()
    }

    /// The command.
    pub fn command(&self) -> Command {
        let name = match self.p1 {
            FOR_MAKE_SELECTABLE => "INSTALL [for make selectable]",
            FOR_EXTRADITION => "INSTALL [for extradition]",
            FOR_PERSONALIZATION => "INSTALL [for personalization]",
            FOR_REGISTRY_UPDATE => "INSTALL [for registry update]",
            _ => "INSTALL [for install]",
        };
        let mut data = self.fields();
        data.put_untagged(&self.token);
        let command = super::new(name, 0xE6, self.p1, 0).with_data(data.into_bytes());
        if self.sensitive { command.with_sensitive_data() } else { command }
    }

    fn of(p1: u8, application: Aid) -> Self {
        Self {
            p1,
            source: None,
            package: None,
            module: None,
            application,
            privileges: None,
            parameters: Zeroizing::default(),
            sensitive: false,
            token: Vec::new(),
        }
    }

    fn privilege_bytes(&self) -> Vec<u8> {
        self.privileges.map(Privileges::encode).unwrap_or_default()
    }

    /// The fields before the token.
    fn fields(&self) -> Writer {
        let mut fields = Writer::new();
        fields
            .put_untagged(bytes(&self.source))
            .put_untagged(bytes(&self.module))
            .put_untagged(self.application)
            .put_untagged(self.privilege_bytes())
            .put_untagged(&*self.parameters);
        fields
    }
}

impl core::fmt::Debug for Install {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "Install({})", self.command())
    }
}

pub(super) fn bytes(aid: &Option<Aid>) -> &[u8] {
    aid.as_ref().map_or(&[], Aid::as_bytes)
}
