//! The PSAM: the terminal's card, which holds master keys and signs purchases with them.

mod calculation;
mod profile;

use calculation::Calculation;
use chipwire_apdu::iso7816::Sfi;
use chipwire_apdu::{Class, Command, Response, StatusWord, tlv};
use chipwire_crypto::{AnyKey, Mac};
pub use profile::PsamProfile;

use super::cryptogram::{diversify, mac, session_key};
use super::directory::{APPLICATION_UNBLOCK, Directory, Life};
use super::keys::Key;
use super::request::{Fields, Request, require};
use super::settings::{FIRST_SEQUENCE, MAC2_TRIES, SM4_SESSION, Settings, parameter};
use super::status::{COUNTER_EXHAUSTED, WRONG_MAC, WRONG_STATE};
use crate::{Applet, Context, Reply, Retries, Secret};

const TERMINAL_FILE: Sfi = Sfi::of::<0x16>();

/// The master file, and the identifiers that schemes give the PSAM's application.
const DIRECTORIES: [[u8; 2]; 4] = [[0x3F, 0x00], [0xDF, 0x01], [0x80, 0x11], [0x10, 0x01]];

const MAX_LEVELS: u8 = 3;
const DEFAULT_SEQUENCE: u32 = 1;
const DEFAULT_MAC2_TRIES: u8 = 3;

const NEXT_SEQUENCE: &str = "next sequence";
const MAC2_LIMIT: &str = "mac2 limit";

/// What a PSAM uses a key for. The value is the low five bits of the key's usage byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PsamKeyKind {
    /// Loading keys into the PSAM.
    Master = 0,
    /// Updating the PSAM's files, blocking and unblocking it.
    Maintenance = 1,
    /// MAC1 and MAC2 of purchases.
    Purchase = 2,
    /// A user card's PIN UNBLOCK.
    PinUnblock = 3,
    /// A user card's RELOAD PIN.
    PinReload = 4,
    /// A user card's file updates, blocking and unblocking.
    CardMaintenance = 5,
    /// Any MAC.
    Mac = 6,
    /// Any encryption.
    Encryption = 7,
    /// Any MAC or encryption.
    MacAndEncryption = 8,
}

impl From<PsamKeyKind> for u8 {
    fn from(kind: PsamKeyKind) -> Self {
        kind as Self
    }
}

pub(super) struct Psam {
    directory: Directory,
    /// The MAC2 that the purchase under way must bring.
    expected_mac2: Option<Mac>,
    calculation: Option<Calculation>,
}

impl Default for Psam {
    fn default() -> Self {
        let directory = Directory::new(PsamKeyKind::Master, PsamKeyKind::Maintenance);
        Self { directory, expected_mac2: None, calculation: None }
    }
}

impl Applet for Psam {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        Settings::install(cx, parameters, &[SM4_SESSION, FIRST_SEQUENCE, MAC2_TRIES])?;
        let sequence = match parameter(parameters, FIRST_SEQUENCE)? {
            Some(bytes) => u32::from_be_bytes(bytes.try_into().or(Err(StatusWord::WRONG_DATA))?),
            None => DEFAULT_SEQUENCE,
        };
        let tries = match parameter(parameters, MAC2_TRIES)? {
            Some(&[tries @ 1..=15]) => tries,
            Some(_) => return Err(StatusWord::WRONG_DATA),
            None => DEFAULT_MAC2_TRIES,
        };
        cx.put(NEXT_SEQUENCE, &sequence)?;
        cx.put(MAC2_LIMIT, &tries)
    }

    fn select(&mut self, cx: &mut Context<'_>) -> Reply {
        let mut fci = tlv::Writer::new();
        fci.nest(0x6F, |fci| {
            fci.put(0x84, cx.aid());
        });
        Ok(Life::load(cx)?.check().map_or_else(Response::from, |()| Response::ok(fci.into_bytes())))
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        let request = &self.directory.admit(cx, command)?;
        match request.instruction {
            0x70 | 0x72 | 0x1A | 0xFA => return self.serve(cx, request),
            0xA4 if DIRECTORIES.iter().any(|id| id == request.data) => {
                request.require_plain(Class::INTERINDUSTRY)?;
            }
            0xD4 => self.write_key(cx, request)?,
            0x44 => self.directory.activate(cx, request, terminal(cx).is_ok())?,
            APPLICATION_UNBLOCK => {
                self.directory.process(cx, request)?;
                mac2_tries(cx)?.reset(cx)?;
            }
            _ => return self.directory.process(cx, request),
        }
        Ok(Response::ok([]))
    }
}

impl Psam {
    fn serve(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        request.require_plain(Class::PROPRIETARY)?;
        self.directory.require_personalised()?;
        match request.instruction {
            0x70 => self.sign(cx, request),
            0x72 => self.credit(cx, request),
            0x1A => {
                self.calculation = None;
                self.calculation = Some(Calculation::begin(cx, request)?);
                Ok(Response::ok([]))
            }
            _ => {
                let (response, rest) = self.calculation.take().ok_or(WRONG_STATE)?.step(request)?;
                self.calculation = rest;
                Ok(response)
            }
        }
    }

    /// INIT SAM FOR PURCHASE.
    ///
    /// The sequence number is used up here, in the commit that comes before the answer. So no tear
    /// can make the PSAM give it out twice.
    fn sign(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        self.expected_mac2 = None;
        request.require_parameters(0, 0)?;
        require(mac2_tries(cx)?.left(cx)? > 0, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        let mut fields = Fields(request.data);
        let (random, counter) = (fields.take()?, fields.take()?);
        let (amount, kind, time) = (fields.take::<4>()?, fields.take::<1>()?, fields.take::<7>()?);
        let [version, algorithm] = fields.take()?;
        require(!fields.0.is_empty(), StatusWord::WRONG_LENGTH)?;

        let suits = |key: &Key| key.version == version && key.has_algorithm(algorithm);
        let key = card_key(&Key::find(cx, PsamKeyKind::Purchase, suits)?, fields.0)?;
        let sequence: u32 = cx.get(NEXT_SEQUENCE)?;
        cx.put(NEXT_SEQUENCE, &sequence.checked_add(1).ok_or(COUNTER_EXHAUSTED)?)?;

        let sequence @ [_, _, high, low] = sequence.to_be_bytes();
        let rule = Settings::load(cx)?.sm4_session;
        let session = session_key(&key, rule, random, counter, [high, low])?;
        let mac1 = mac(&session, &[&amount, &kind, terminal(cx)?, &time]);
        self.expected_mac2 = Some(mac(&session, &[&amount]));
        Ok(Response::ok([sequence, mac1.first()].concat()))
    }

    /// CREDIT SAM FOR PURCHASE. A purchase has one try.
    fn credit(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        request.require_parameters(0, 0)?;
        let mac2 = request.exactly::<4>()?;
        let right = self.expected_mac2.take().ok_or(WRONG_STATE)?.verify(&mac2);
        match mac2_tries(cx)?.attempt(cx, right) {
            Err(status) if status.tries_left().is_some() => Err(WRONG_MAC),
            verdict => verdict.map(|()| Response::ok([])),
        }
    }

    /// A key takes the place of the one with the same use and version.
    fn write_key(&self, cx: &mut Context<'_>, request: &Request<'_>) -> Result<(), StatusWord> {
        request.require_parameters(0, 0)?;
        let record = self.directory.key_record(cx, request)?;
        let mut fields = Fields(&record);
        let [usage, version, algorithm] = fields.take()?;
        let (kind, levels) = split_usage(usage);
        require(levels <= MAX_LEVELS, StatusWord::WRONG_DATA)?;
        require(fields.0.len() == 16, StatusWord::WRONG_LENGTH)?;
        // There is one master key and one maintenance key, so that a new one retires the old.
        let index = if kind <= u8::from(PsamKeyKind::Maintenance) { 0 } else { version };
        let value = Secret::new(fields.0);
        Key { index, version, algorithm, levels, value, ..Key::default() }.store(cx, kind)
    }
}

/// The kind and the number of levels.
fn split_usage(usage: u8) -> (u8, u8) {
    (usage & 0x1F, usage >> 5)
}

/// Diversifies `master` by `factors`, which come in the reverse of the order of their use.
fn card_key(master: &Key, factors: &[u8]) -> Result<AnyKey, StatusWord> {
    let (factors, rest) = factors.as_chunks();
    require(rest.is_empty(), StatusWord::WRONG_LENGTH)?;
    require(factors.len() == usize::from(master.levels), StatusWord::WRONG_DATA)?;
    factors.iter().rev().try_fold(master.cipher()?, |key, factor| diversify(&key, *factor))
}

fn terminal<'a>(cx: &'a Context<'_>) -> Result<&'a [u8; 6], StatusWord> {
    cx.files()?.get(TERMINAL_FILE)?.read(0, 6)?.try_into().or(Err(StatusWord::FILE_NOT_FOUND))
}

fn mac2_tries(cx: &Context<'_>) -> Result<Retries, StatusWord> {
    Ok(Retries::new("mac2 tries", cx.get(MAC2_LIMIT)?))
}
