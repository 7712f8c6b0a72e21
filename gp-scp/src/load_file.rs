//! Java Card packages as a card takes them (Java Card Virtual Machine Specification, chapter 6).

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use chipwire_apdu::{Aid, tlv};

use crate::fields::Fields;
use crate::{Error, HashAlgorithm};

#[cfg(feature = "std")]
mod archive;
mod component;
#[cfg(feature = "std")]
mod script;

use component::{APPLET, Component, DEBUG, DESCRIPTOR, DIRECTORY, HEADER, IMPORT};

const MAGIC: [u8; 4] = [0xDE, 0xCA, 0xFF, 0xED];
const HAS_APPLETS: u8 = 0x04;
const EXTENDED: u8 = 0x08;

/// The version of a package or of the CAP format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version {
    /// The number before the point.
    pub major: u8,
    /// The number after it.
    pub minor: u8,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

/// A package in one of its versions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Package {
    /// Its AID.
    pub aid: Aid,
    /// Its version.
    pub version: Version,
}

impl Package {
    fn read(fields: &mut Fields<'_>) -> Option<Self> {
        let [minor, major] = fields.array()?;
        Some(Self { version: Version { major, minor }, aid: fields.aid()? })
    }
}

/// A package to load: the components of a CAP file of format 2.1, 2.2 or 2.3.
///
/// Its structure is checked, and its bytecode is not.
#[derive(Clone, PartialEq, Eq)]
pub struct LoadFile {
    components: Vec<Component>,
    format: Version,
    package: Package,
    name: Option<String>,
    applets: Vec<Aid>,
    imports: Vec<Package>,
    with_descriptor: bool,
}

impl LoadFile {
    /// The most bytes that a load file, or an unpacked CAP archive, may have.
    pub const MAX_LEN: usize = 16 << 20;

    /// Reads a CAP archive, an `.ijc` file or a scriptgen `.scr` file, whatever its name.
    #[cfg(feature = "std")]
    pub fn open(path: impl AsRef<std::path::Path>) -> Result<Self, Error> {
        let bytes = chipwire_text::read_bytes(path, chipwire_text::MAX_FILE_LEN);
        Self::parse(&bytes.map_err(Error::load_file)?)
    }

    /// Decodes a CAP archive, an `.ijc` file or a scriptgen `.scr` file.
    ///
    /// Without the feature `std` it takes only the second: components one after another, with or
    /// without the C4 header that LOAD gives them. Of an archive, only the standard components are
    /// taken.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let components = match bytes {
            [] => return Err(Error::load_file("the file is empty")),
            [HEADER, ..] => component::split(bytes)?,
            [0xC4, ..0x84, ..] => match tlv::find(bytes, &[0xC4]) {
                Ok(Some(block)) => component::split(block)?,
                _ => return Err(Error::load_file("the file is truncated within its C4 block")),
            },
            #[cfg(feature = "std")]
            [b'P', b'K', ..] => archive::components(bytes)?,
            #[cfg(feature = "std")]
            _ => component::split(&script::data(bytes)?)?,
            #[cfg(not(feature = "std"))]
            _ => return Err(Error::load_file("this is not an .ijc file")),
        };
        Self::from_components(components)
    }

    /// A package of version 1.0 that declares `applets` and has no code.
    ///
    /// It is for emulators that bind applets by their AID. A real card rejects it.
    ///
    /// ```
    /// # use chipwire_gp_scp::LoadFile;
    /// let file = LoadFile::declaring("F001020304".parse()?, &["F00102030401".parse()?])?;
    /// assert_eq!(LoadFile::parse(&file.encode())?, file);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn declaring(package: Aid, applets: &[Aid]) -> Result<Self, Error> {
        let count = u8::try_from(applets.len());
        let count = count.map_err(|_| Error::invalid("a package has at most 255 applets"))?;
        if applets.iter().chain([&package]).any(|aid| aid.rid().is_none()) {
            return Err(Error::invalid("the AID of a package or an applet has 5 to 16 bytes"));
        }
        let mut header = tlv::Writer::new();
        let flags = if count == 0 { 0 } else { HAS_APPLETS };
        header.put_raw(MAGIC).put_raw([1, 2, flags, 0, 1]).put_untagged(package);
        let mut applet = tlv::Writer::new();
        applet.put_raw([count]);
        for aid in applets {
            applet.put_untagged(aid).put_raw([0, 0]);
        }
        let (header, applet) =
            (header.as_bytes(), if count == 0 { &[] } else { applet.as_bytes() });

        // The sizes of eleven components and of the static fields, then three counts.
        let sizes = [header.len(), 31, applet.len()].map(component::short_size);
        let directory = [sizes.as_flattened(), &[0; 23], &[count, 0]].concat();
        let bodies = [(HEADER, header), (DIRECTORY, &directory), (APPLET, applet)].into_iter();
        let present = bodies.filter(|(_, body)| !body.is_empty());
        Self::from_components(present.map(|(tag, body)| Component::new(tag, body)).collect())
    }

    /// Chooses whether the Descriptor component is loaded, if the file has one.
    ///
    /// Cards that verify bytecode need it. It changes the file's hash, and so its signatures.
    #[must_use]
    pub fn with_descriptor(self, with_descriptor: bool) -> Self {
        Self { with_descriptor, ..self }
    }

    /// The package's AID.
    pub fn package(&self) -> Aid {
        self.package.aid
    }

    /// The package's version.
    pub fn version(&self) -> Version {
        self.package.version
    }

    /// The package's Java name, which formats from 2.2 may hold.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The version of the CAP format.
    pub fn format(&self) -> Version {
        self.format
    }

    /// The AIDs of the applet classes. A library has none.
    pub fn applets(&self) -> &[Aid] {
        &self.applets
    }

    /// The packages that must be on the card first.
    pub fn imports(&self) -> &[Package] {
        &self.imports
    }

    /// The name and the length of each component that is loaded, in the order of loading.
    pub fn components(&self) -> impl Iterator<Item = (&'static str, usize)> {
        self.loaded().map(|component| (component::name(component.tag), component.bytes.len()))
    }

    /// The load file data block: what LOAD carries inside C4, and what an `.ijc` file holds.
    pub fn encode(&self) -> Vec<u8> {
        self.loaded().map(|component| component.bytes.as_slice()).collect::<Vec<_>>().concat()
    }

    /// The hash of what [`encode`](Self::encode) gives.
    pub fn hash(&self, algorithm: HashAlgorithm) -> Vec<u8> {
        algorithm.digest(&self.encode())
    }

    fn loaded(&self) -> impl Iterator<Item = &Component> {
        self.components.iter().filter(|component| match component.tag {
            DESCRIPTOR => self.with_descriptor,
            tag => tag != DEBUG,
        })
    }

    fn from_components(components: Vec<Component>) -> Result<Self, Error> {
        let body =
            |tag| components.iter().find(|component| component.tag == tag).map(Component::body);
        let required = |tag| body(tag).ok_or_else(|| component::fault(tag, "is missing"));
        let damaged = |tag| component::fault(tag, "is damaged");

        let mut header = required(HEADER)?;
        let Some([0xDE, 0xCA, 0xFF, 0xED, minor, major, flags]) = header.array() else {
            return Err(damaged(HEADER));
        };
        let format = Version { major, minor };
        if major != 2 || !(1..=3).contains(&minor) {
            return Err(Error::LoadFile(format!("CAP format {format} is not one of 2.1 to 2.3")));
        }
        let extended = flags & EXTENDED != 0;
        let package = Package::read(&mut header).ok_or_else(|| damaged(HEADER))?;
        let name = header.number(1).and_then(|len| header.take(len)).filter(|_| !extended);
        let name = name.filter(|name| !name.is_empty()).map(String::from_utf8_lossy);

        // A file that ends between two components looks whole but for the Directory's sizes.
        let mut sizes = required(DIRECTORY)?;
        for tag in HEADER..DESCRIPTOR {
            let size = sizes.number(component::size_width(tag, extended));
            if size.ok_or_else(|| damaged(DIRECTORY))? > 0 && body(tag).is_none() {
                return Err(component::fault(tag, "is missing; the file may be truncated"));
            }
        }

        let applets = list(body(APPLET), |fields| {
            let aid = fields.aid();
            fields.take(if extended { 3 } else { 2 }).and(aid)
        });
        Ok(Self {
            format,
            package,
            name: name.map(|name| name.replace('/', ".")),
            applets: applets.ok_or_else(|| damaged(APPLET))?,
            imports: list(body(IMPORT), Package::read).ok_or_else(|| damaged(IMPORT))?,
            with_descriptor: false,
            components,
        })
    }
}

impl fmt::Debug for LoadFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoadFile")
            .field("package", &self.package)
            .field("applets", &self.applets)
            .finish_non_exhaustive()
    }
}

/// The items that follow a count. A component that is absent has none.
fn list<'a, T>(
    body: Option<Fields<'a>>,
    item: impl Fn(&mut Fields<'a>) -> Option<T>,
) -> Option<Vec<T>> {
    let Some(mut fields) = body else { return Some(Vec::new()) };
    (0..fields.byte()?).map(|_| item(&mut fields)).collect()
}
