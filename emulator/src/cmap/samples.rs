//! Small applets that every card has, so that each flow of the platform has an effect to look at.
//!
//! | Applet | Command | Effect |
//! |---|---|---|
//! | Note | `80 CA 00 00` | Returns the note, which starts as the installation's parameters |
//! | | `80 DA 00 00` data | Replaces the note |
//! | | `80 CB 00 00` | Returns the SHA-256 of its module |
//! | Admin | `80 F2 00 00` | Lists the registry: for each application its AID's length, its AID, and its right (`00` App, `01` System) |
//! | | `80 F0 00 00` | Blocks the card for good |
//! | Read-only | | As a security domain, refuses PUT DATA and the commands that write files with 6982 |
//!
//! Admin gives 6982 until it is promoted to the System right.

use chipwire_apdu::{Aid, Command, Instruction, Response, StatusWord};
use serde_bytes::{ByteBuf, Bytes};
use sha2::{Digest, Sha256};

use super::Right;
use crate::runtime::Catalog;
use crate::{Applet, Context, Filtered, Reply};

/// The AID of the note as native code. Further instances add bytes to it.
pub const NOTE_AID: Aid = Aid::from_array(*b"\xF0CMAP\x01");
/// The AID of the admin applet as native code.
pub const ADMIN_AID: Aid = Aid::from_array(*b"\xF0CMAP\x02");

/// The name of the note as a module.
pub const NOTE: &str = "sample.note";
/// The name of the admin applet as a module.
pub const ADMIN: &str = "sample.admin";
/// The name of the read-only filter as a module.
pub const READ_ONLY: &str = "sample.read-only";

pub(super) fn bind(catalog: &mut Catalog) {
    catalog.bind(NOTE_AID.as_bytes().to_vec(), || Note);
    catalog.bind(ADMIN_AID.as_bytes().to_vec(), || Admin);
    catalog.bind(NOTE.as_bytes(), || Note);
    catalog.bind(ADMIN.as_bytes(), || Admin);
    catalog.bind(READ_ONLY.as_bytes(), || ReadOnly);
}

/// The instruction of a command that has the class `80` and no parameters.
fn instruction(command: &Command, known: &[u8]) -> Result<u8, StatusWord> {
    match command.header().to_bytes() {
        [0x80, code, ..] if !known.contains(&code) => Err(StatusWord::INSTRUCTION_NOT_SUPPORTED),
        [0x80, code, 0, 0] => Ok(code),
        [0x80, ..] => Err(StatusWord::INCORRECT_P1_P2),
        _ => Err(StatusWord::CLASS_NOT_SUPPORTED),
    }
}

struct Note;

impl Applet for Note {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        cx.put("note", Bytes::new(parameters))
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        match instruction(command, &[0xCA, 0xCB, 0xDA])? {
            0xCA => Ok(Response::ok(cx.get::<ByteBuf>("note")?.into_vec())),
            0xCB => Ok(Response::ok(Sha256::digest(super::module(cx)?).to_vec())),
            _ => cx.put("note", Bytes::new(command.data())).map(|()| Response::ok([])),
        }
    }
}

struct Admin;

impl Applet for Admin {
    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        if instruction(command, &[0xF0, 0xF2])? == 0xF0 {
            return cx.block_card().map(|()| Response::ok([]));
        }
        let mut list = Vec::new();
        for application in super::applications(cx)? {
            let aid = application.aid.as_bytes();
            list.extend(u8::try_from(aid.len()));
            list.extend(aid);
            list.push((application.right == Right::System).into());
        }
        Ok(Response::ok(list))
    }
}

struct ReadOnly;

impl Applet for ReadOnly {
    fn process(&mut self, _: &mut Context<'_>, _: &Command) -> Reply {
        Err(StatusWord::INSTRUCTION_NOT_SUPPORTED)
    }

    fn filter(&mut self, _: &mut Context<'_>, command: Command) -> Result<Filtered, StatusWord> {
        match command.header().instruction {
            Instruction::PUT_DATA
            | Instruction::ERASE_BINARY
            | Instruction::UPDATE_BINARY
            | Instruction::UPDATE_RECORD
            | Instruction::APPEND_RECORD => Err(StatusWord::SECURITY_NOT_SATISFIED),
            _ => Ok(Filtered::Pass(command)),
        }
    }
}
