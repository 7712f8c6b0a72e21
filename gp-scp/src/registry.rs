//! What GET STATUS reports (Card Specification, 11.4).

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use chipwire_apdu::Aid;
use chipwire_apdu::tlv::Reader;

use crate::fields::Fields;
use crate::{Privileges, Version};

/// A part of the registry: P1 of GET STATUS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// The issuer's security domain, whose life cycle is the card's.
    CardManager = 0x80,
    /// Applications and supplementary security domains.
    Applications = 0x40,
    /// Packages.
    Packages = 0x20,
    /// Packages, each with its applet classes.
    PackagesAndModules = 0x10,
}

/// What an entry of the registry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// The issuer's security domain.
    CardManager,
    /// A supplementary security domain.
    SecurityDomain,
    /// An instance of an applet.
    Application,
    /// An executable load file.
    Package,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::CardManager => "card-manager",
            Self::SecurityDomain => "security-domain",
            Self::Application => "application",
            Self::Package => "package",
        })
    }
}

/// A life cycle state. What a value means depends on the [`Kind`] that has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LifeCycle(pub u8);

impl LifeCycle {
    /// A card as its maker delivers it.
    pub const OP_READY: Self = Self(0x01);
    /// A card on its way to being issued. There is no way back.
    pub const INITIALIZED: Self = Self(0x07);
    /// An issued card, which demands MACs. There is no way back.
    pub const SECURED: Self = Self(0x0F);
    /// A card on which only the card manager works, until it is [`SECURED`](Self::SECURED) again.
    pub const CARD_LOCKED: Self = Self(0x7F);
    /// A card that is destroyed for good.
    pub const TERMINATED: Self = Self(0xFF);
    /// A package.
    pub const LOADED: Self = Self(0x01);
    /// An application that cannot be selected yet.
    pub const INSTALLED: Self = Self(0x03);
    /// An application that can be selected.
    pub const SELECTABLE: Self = Self(0x07);
    /// A security domain that has its keys.
    pub const PERSONALIZED: Self = Self(0x0F);

    /// The state's name in the specification.
    pub fn name(self, kind: Kind) -> &'static str {
        match (kind, self) {
            (Kind::CardManager, Self::OP_READY) => "OP_READY",
            (Kind::CardManager, Self::INITIALIZED) => "INITIALIZED",
            (Kind::CardManager, Self::SECURED) => "SECURED",
            (Kind::CardManager, Self::CARD_LOCKED) => "CARD_LOCKED",
            (Kind::CardManager, Self::TERMINATED) => "TERMINATED",
            (Kind::CardManager, _) => "UNKNOWN",
            (_, Self(0x00)) => "LOGICALLY_DELETED",
            (Kind::Package, Self::LOADED) => "LOADED",
            (Kind::Package, _) => "UNKNOWN",
            (_, Self(0x80..)) => "LOCKED",
            (_, Self::INSTALLED) => "INSTALLED",
            (_, Self::SELECTABLE) => "SELECTABLE",
            (_, Self::PERSONALIZED) => "PERSONALIZED",
            (_, Self(state)) if state & 0x07 == 0x07 => "APPLICATION_SPECIFIC",
            _ => "UNKNOWN",
        }
    }
}

/// A domain, an application or a package on a card.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its AID.
    pub aid: Aid,
    /// What it is.
    pub kind: Kind,
    /// Its state.
    pub life_cycle: LifeCycle,
    /// Its privileges. A package has none.
    pub privileges: Privileges,
    /// The package that an application comes from.
    pub package: Option<Aid>,
    /// The package's version.
    pub version: Option<Version>,
    /// A package's applet classes.
    pub modules: Vec<Aid>,
    /// The security domain that it belongs to.
    pub domain: Option<Aid>,
}

impl Entry {
    fn new(aid: Aid, scope: Scope) -> Self {
        let kind = match scope {
            Scope::CardManager => Kind::CardManager,
            Scope::Applications => Kind::Application,
            Scope::Packages | Scope::PackagesAndModules => Kind::Package,
        };
        Self {
            aid,
            kind,
            life_cycle: LifeCycle(0),
            privileges: Privileges::NONE,
            package: None,
            version: None,
            modules: Vec::new(),
            domain: None,
        }
    }

    fn set(&mut self, tag: u32, value: &[u8]) {
        match (tag, value) {
            // A second byte is the state on the contactless interface.
            (0x9F70, &[state, ..]) => self.life_cycle = LifeCycle(state),
            (0xC5, _) => self.privileges = Privileges::parse(value),
            (0xC4, _) => self.package = Aid::new(value).ok(),
            (0xCE, &[major, minor, ..]) => self.version = Some(Version { major, minor }),
            (0x84, _) => self.modules.extend(Aid::new(value)),
            (0xCC, _) => self.domain = Aid::new(value).ok(),
            _ => {}
        }
        if self.kind == Kind::Application && self.privileges.contains(Privileges::SECURITY_DOMAIN) {
            self.kind = Kind::SecurityDomain;
        }
    }
}

/// One line: the kind, the AID and the state.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { aid, kind, life_cycle, .. } = self;
        write!(f, "{kind:<15} {aid} {} ({:02X})", life_cycle.name(*kind), life_cycle.0)
    }
}

/// What a card listed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Registry {
    /// Every entry that came whole.
    pub entries: Vec<Entry>,
    /// A sentence for each list that was cut short or that the card would not give.
    pub warnings: Vec<String>,
}

impl Registry {
    /// Reads the joined pages of one list, in the TLV or the legacy format.
    ///
    /// Cards cut lists short and still say 9000. That gives the whole entries and a warning.
    pub fn parse(scope: Scope, data: &[u8]) -> Self {
        let mut registry = Self::default();
        registry.extend(scope, data);
        registry
    }

    /// The entry with this AID.
    pub fn get(&self, aid: Aid) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.aid == aid)
    }

    pub(crate) fn extend(&mut self, scope: Scope, data: &[u8]) {
        let mut fields = Fields(data);
        while let Some(&first) = fields.0.first() {
            // No AID has E3 bytes, so the formats cannot be mistaken for each other.
            let read = match first {
                0xE3 => self.read_template(scope, &mut fields),
                _ => read_legacy(scope, &mut fields).map(|entry| self.entries.push(entry)),
            };
            if read.is_none() {
                let p1 = scope as u8;
                self.warnings.push(format!(
                    "the card's list (GET STATUS, P1 {p1:02X}) is cut short or malformed; \
                     entries may be missing"
                ));
                return;
            }
        }
    }

    /// Reads one E3, in which each AID starts an entry.
    fn read_template(&mut self, scope: Scope, fields: &mut Fields<'_>) -> Option<()> {
        fields.byte();
        let whole = fields.value();
        let mut entry = None;
        // After a length that overruns, `fields` holds what there is of the value.
        let mut objects = Reader::new(whole.unwrap_or(fields.0));
        loop {
            // An entry is whole once the next one starts, even if that one is cut short.
            if objects.remainder().starts_with(&[0x4F]) {
                self.entries.extend(entry.take());
            }
            let Some(object) = objects.next().transpose().ok()? else { break };
            if object.tag().0 == 0x4F {
                let next = Entry::new(Aid::new(object.value()).ok()?, scope);
                self.entries.extend(entry.replace(next));
            } else if let Some(entry) = &mut entry {
                entry.set(object.tag().0, object.value());
            }
        }
        whole.map(|_| self.entries.extend(entry))
    }
}

fn read_legacy(scope: Scope, fields: &mut Fields<'_>) -> Option<Entry> {
    let mut entry = Entry::new(fields.aid()?, scope);
    entry.life_cycle = LifeCycle(fields.byte()?);
    entry.set(0xC5, fields.take(1)?);
    if scope == Scope::PackagesAndModules {
        entry.modules = (0..fields.byte()?).map(|_| fields.aid()).collect::<Option<_>>()?;
    }
    Some(entry)
}
