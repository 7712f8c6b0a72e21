//! `--trace` and `--record`.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use chipwire_apdu::hex::Hex;
use chipwire_apdu::{Command, Header, Response, tlv};
use chipwire_transport::{Event, Observer, Recorder, Replay};

use crate::failure::{Failure, Result};
use crate::output;

/// The observer that writes a trace file. It replaces an older trace, and no other kind of file.
pub(crate) fn record(path: PathBuf) -> Result<impl Observer> {
    if fs::metadata(&path).is_ok_and(|file| file.is_file()) && Replay::open(&path).is_err() {
        return Err(Failure::file(&path, "--record will not replace a file that is not a trace"));
    }
    let mut recorder = Recorder::new(create_private(&path).map_err(|e| Failure::file(&path, e))?);

    Ok(move |event: Event<'_>| {
        if recorder.error().is_none() {
            recorder.observe(event);
            if let Some(error) = recorder.error() {
                output::warn(format_args!("{}: recording stopped: {error}", path.display()));
            }
        }
    })
}

/// An empty file that only its owner can read, even if others could read the one before.
fn create_private(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.write(true).create(true).truncate(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.open(path)?;
    // Some file systems have no modes, and a device keeps its own.
    #[cfg(unix)]
    if path.is_file() {
        let _ = file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600));
    }
    Ok(file)
}

/// The observer that shows each exchange: its line of a trace file, and what that means.
pub(crate) fn show(role: Option<&str>) -> impl Observer + use<> {
    let prefix = role.map(|role| format!("[{role}] ")).unwrap_or_default();
    move |event: Event<'_>| {
        output::note(format_args!("{prefix}{event}"));
        let remarks = match event {
            Event::Command(command) => vec![describe(command)],
            Event::Response { command, response, elapsed, .. } => {
                let meaning = response.status().meaning().unwrap_or("unknown status".into());
                let status = format!("{} {meaning} ({elapsed:.1?})", response.status());
                let objects = (!command.has_sensitive_response()).then(|| outline(response));
                objects.flatten().into_iter().flatten().chain([status]).collect()
            }
            _ => Vec::new(),
        };
        remarks.iter().for_each(|remark| output::note(format_args!("{prefix}  # {remark}")));
    }
}

fn describe(command: &Command) -> String {
    let Header { class, p1, p2, .. } = command.header();
    let name = command.name().or_else(|| usual_name(command.header()));
    let parts = [
        Some(format!("{}, P1 {p1:02X}, P2 {p2:02X}", name.unwrap_or("unknown command"))),
        (class.channel().number() > 0).then(|| format!("channel {}", class.channel())),
        class.is_secure().then(|| "secure messaging".to_owned()),
        (!command.data().is_empty()).then(|| format!("sends {}", command.data().len())),
        (command.ne() > 0).then(|| format!("asks for {}", command.ne())),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// What GlobalPlatform or PBOC calls a proprietary command that was typed as hex.
fn usual_name(header: Header) -> Option<&'static str> {
    Some(match header.instruction.0 {
        _ if !header.class.is_proprietary() => return None,
        0x50 => "INITIALIZE",
        0x52 => "CREDIT FOR LOAD",
        0x54 => "DEBIT",
        0x5A => "GET TRANSACTION PROVE",
        0x5C => "GET BALANCE",
        0x82 => "EXTERNAL AUTHENTICATE",
        0xCA => "GET DATA",
        0xD4 => "WRITE KEY",
        0xD8 => "PUT KEY",
        0xE2 => "STORE DATA",
        0xE4 => "DELETE",
        0xE6 => "INSTALL",
        0xE8 => "LOAD",
        0xF0 => "SET STATUS",
        0xF2 => "GET STATUS",
        _ => return None,
    })
}

/// A line for each data object, if the data is a template of them.
fn outline(response: &Response) -> Option<Vec<String>> {
    let objects = tlv::Reader::new(response.data()).walk().collect::<Result<Vec<_>, _>>().ok()?;
    let line = |object: &tlv::Tlv<'_>| {
        let value = if object.tag().is_constructed() { &[] } else { object.value() };
        let line = format!("{}{} {}", "  ".repeat(object.depth()), object.tag(), Hex(value));
        line.trim_end().to_owned()
    };
    objects.first()?.tag().is_constructed().then(|| objects.iter().map(line).collect())
}
