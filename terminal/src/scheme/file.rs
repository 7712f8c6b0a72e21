//! The scheme file: TOML, checked whole.

use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use chipwire_apdu::{Aid, hex};
use chipwire_gp_scp::LoadFile;
use chipwire_keysys::hierarchy::{KeyCode, KeyPurpose, RootFactor};
use chipwire_text::table::normalize;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;

use super::{Application, CapFiles, Field, MAX_FILE_LEN, Scheme};
use crate::{ChannelMode, Error, Layout};

const FORMAT: u32 = 1;

/// Each field is checked against every other, and keeps its application's list of files.
const MAX_FIELDS: usize = 1024;
const MAX_FILES: usize = 255;

/// Read first, since a later format may have keys that this release does not know.
#[derive(Deserialize)]
struct Version {
    format: Option<Spanned<u32>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    #[serde(rename = "format")]
    _format: u32,
    card_manager: CardManager,
    #[serde(default)]
    cap_files: CapPaths,
    #[serde(default)]
    application: Vec<Spanned<ApplicationEntry>>,
    #[serde(default)]
    field: Vec<Spanned<FieldEntry>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CardManager {
    aid: Option<Spanned<String>>,
    key_version: Spanned<u8>,
    #[serde(default)]
    channel: Protection,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Protection {
    Plain,
    Mac,
    #[default]
    Encrypted,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct CapPaths {
    root: Vec<Spanned<PathBuf>>,
    issuer: Vec<Spanned<PathBuf>>,
    device: Vec<Spanned<PathBuf>>,
    user: Vec<Spanned<PathBuf>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ApplicationEntry {
    name: String,
    code: u8,
    aid: Spanned<String>,
    module: Option<Spanned<String>>,
    files: Spanned<Vec<usize>>,
    write_keys: Option<Spanned<u8>>,
    key_version: Option<u8>,
    #[serde(default)]
    factors: Factors,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Factors {
    master: Option<Spanned<String>>,
    read: Option<Spanned<String>>,
    write: Option<Spanned<String>>,
    second_write: Option<Spanned<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FieldEntry {
    name: String,
    application: Spanned<String>,
    file: u16,
    offset: usize,
    length: usize,
    format: Spanned<String>,
    record_length: Option<usize>,
}

pub(super) fn parse(text: &str, folder: &Path) -> Result<Scheme, Error> {
    let source = Source { text, folder };
    match source.read::<Version>()?.format {
        Some(format) if *format.get_ref() == FORMAT => source.scheme(source.read()?),
        Some(format) if *format.get_ref() > FORMAT => Err(source.error(
            format.span(),
            format_args!("the file has format {format}, and this release reads {FORMAT}; upgrade"),
        )),
        _ => Err(Error::file(None, "this is not a scheme file: it lacks `format = 1`")),
    }
}

struct Source<'a> {
    text: &'a str,
    folder: &'a Path,
}

impl Source<'_> {
    fn read<T: DeserializeOwned>(&self) -> Result<T, Error> {
        toml::from_str(self.text).map_err(|error| match error.span() {
            Some(span) => self.error(span, error.message()),
            None => Error::file(None, error.message()),
        })
    }

    fn error(&self, span: Range<usize>, reason: impl Display) -> Error {
        let breaks = self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        Error::file(Some(breaks as u64 + 1), reason)
    }

    fn scheme(&self, document: Document) -> Result<Scheme, Error> {
        let CardManager { aid, key_version, channel } = document.card_manager;
        if !(1..=0x7F).contains(key_version.get_ref()) {
            return Err(self.error(key_version.span(), "a key version is 0x01 to 0x7F"));
        }
        let mut others: Vec<Application> = Vec::new();
        for entry in &document.application {
            let application = self.application(entry.get_ref())?;
            check_distinct(&application, &others).map_err(|why| self.error(entry.span(), why))?;
            others.push(application);
        }
        let identity = others.iter().position(|application| application.code == 0);
        let identity = identity.ok_or_else(|| {
            Error::file(None, "no application has code 0, which holds the card number")
        })?;

        let CapPaths { root, issuer, device, user } = &document.cap_files;
        let mut scheme = Scheme {
            card_manager: aid.map(|aid| self.aid(&aid)).transpose()?,
            key_version: key_version.into_inner(),
            channel: match channel {
                Protection::Plain => ChannelMode::Plain,
                Protection::Mac => ChannelMode::Mac,
                Protection::Encrypted => ChannelMode::Encrypted,
            },
            cap_files: CapFiles {
                root: self.load_files(root)?,
                issuer: self.load_files(issuer)?,
                device: self.load_files(device)?,
                user: self.load_files(user)?,
            },
            identity: others.remove(identity),
            others,
            fields: Vec::new(),
        };
        if let Some(extra) = document.field.get(MAX_FIELDS) {
            let reason = format!("a scheme has at most {MAX_FIELDS} fields");
            return Err(self.error(extra.span(), reason));
        }
        for entry in &document.field {
            let field = self.field(entry.get_ref(), &scheme)?;
            check_place(&field, &scheme.fields).map_err(|why| self.error(entry.span(), why))?;
            scheme.fields.push(field);
        }
        Ok(scheme)
    }

    fn application(&self, entry: &ApplicationEntry) -> Result<Application, Error> {
        let files = entry.files.get_ref();
        let sizes_fit = files.iter().all(|size| (1..=MAX_FILE_LEN).contains(size));
        if !sizes_fit || !(1..=MAX_FILES).contains(&files.len()) {
            let reason =
                format!("an application has 1 to {MAX_FILES} files, of 1 to {MAX_FILE_LEN} bytes");
            return Err(self.error(entry.files.span(), reason));
        }
        if entry.code == 0 && files.first() < Some(&16) {
            return Err(self.error(entry.files.span(), "the card number takes 16 bytes of file 1"));
        }
        let Factors { master, read, write, second_write } = &entry.factors;
        let mut purposes = vec![
            (KeyPurpose::Master, master),
            (KeyPurpose::Read, read),
            (KeyPurpose::Write, write),
        ];
        match (entry.write_keys.as_ref().filter(|count| *count.get_ref() != 1), second_write) {
            (None, None) => {}
            (None, Some(factor)) => {
                return Err(self.error(factor.span(), "this factor needs write_keys = 2"));
            }
            (Some(count), _) if *count.get_ref() == 2 && entry.code != 0 => {
                purposes.push((KeyPurpose::SecondWrite, second_write));
            }
            (Some(count), _) => {
                return Err(self.error(count.span(), "write_keys is 1, or 2 outside application 0"));
            }
        }
        let keys = purposes.into_iter().map(|(purpose, given)| {
            let code = KeyCode::new(entry.code, purpose);
            let usual = RootFactor::for_key(code, entry.key_version.unwrap_or(1));
            Ok((code, given.as_ref().map_or(Ok(usual), |given| self.factor(given))?))
        });
        Ok(Application {
            name: normalize(&entry.name),
            code: entry.code,
            aid: self.aid(&entry.aid)?,
            module: self.aid(entry.module.as_ref().unwrap_or(&entry.aid))?,
            files: files.clone(),
            keys: keys.collect::<Result<_, Error>>()?,
        })
    }

    fn field(&self, entry: &FieldEntry, scheme: &Scheme) -> Result<Field, Error> {
        let application = scheme.application(entry.application.get_ref());
        let application = application.map_err(|why| self.error(entry.application.span(), why))?;
        let format = entry.format.get_ref().parse();
        let format = format.map_err(|why| self.error(entry.format.span(), why))?;
        Ok(Field {
            name: normalize(&entry.name),
            application: application.clone(),
            file: entry.file,
            layout: Layout::new(entry.offset, entry.length, format),
            record_len: entry.record_length,
        })
    }

    fn aid(&self, text: &Spanned<String>) -> Result<Aid, Error> {
        let aid: Aid = text.get_ref().parse().map_err(|why| self.error(text.span(), why))?;
        aid.rid().map(|_| aid).ok_or_else(|| self.error(text.span(), "an AID has 5 to 16 bytes"))
    }

    fn factor(&self, text: &Spanned<String>) -> Result<RootFactor, Error> {
        let bytes =
            hex::decode_array(text.get_ref()).map_err(|why| self.error(text.span(), why))?;
        if bytes.first_chunk::<8>() == bytes.last_chunk() {
            return Err(
                self.error(text.span(), "a factor with equal halves gives a single-DES key")
            );
        }
        Ok(RootFactor(bytes))
    }

    fn load_files(&self, paths: &[Spanned<PathBuf>]) -> Result<Vec<LoadFile>, Error> {
        let mut files: Vec<LoadFile> = Vec::new();
        for path in paths {
            let (span, path) = (path.span(), self.folder.join(path.get_ref()));
            let file = LoadFile::open(&path);
            let file = file.map_err(|why| {
                self.error(span.clone(), format_args!("{}: {why}", path.display()))
            })?;
            // A card would refuse the second one, half-way through its issuing.
            if files.iter().any(|earlier| earlier.package() == file.package()) {
                let reason = format!("the package {} is in this list twice", file.package());
                return Err(self.error(span, reason));
            }
            files.push(file);
        }
        Ok(files)
    }
}

fn check_distinct(new: &Application, earlier: &[Application]) -> Result<(), String> {
    let clashes =
        |old: &&Application| old.name == new.name || old.code == new.code || old.aid == new.aid;
    if let Some(old) = earlier.iter().find(clashes) {
        return Err(format!("this application has the name, code or AID of {}", old.name));
    }
    let keys = || earlier.iter().chain([new]).flat_map(|application| &application.keys);
    for (code, factor) in &new.keys {
        if let Some((twin, _)) = keys().find(|(other, same)| other != code && same == factor) {
            return Err(format!(
                "the keys {code} and {twin} have one factor, and would be one key"
            ));
        }
    }
    Ok(())
}

fn check_place(new: &Field, earlier: &[Field]) -> Result<(), Error> {
    let Field { name, application, file, layout, record_len } = new;
    if name.is_empty() || name == "number" || earlier.iter().any(|old| old.name == *name) {
        return Err(Error::invalid("a field needs a name of its own, other than \"number\""));
    }
    if layout.length == 0 {
        return Err(Error::invalid("a field has at least one byte"));
    }
    application.check_range(*file, layout.offset, layout.length)?;
    if record_len.is_some() {
        new.in_record(1)?;
    }
    if application.code == 0 && *file == 1 && layout.offset < 16 {
        return Err(Error::invalid("the field overlaps the card number"));
    }
    // Records take up their whole file.
    let overlaps = |old: &&Field| {
        let meet = old.layout.offset < layout.end() && layout.offset < old.layout.end();
        let same_file = old.application.code == application.code && old.file == *file;
        same_file && (meet || old.record_len != *record_len)
    };
    match earlier.iter().find(overlaps) {
        Some(old) => Err(Error::Invalid(format!("the field overlaps {}", old.name))),
        None => Ok(()),
    }
}
