//! The dialect of a published student applet. Its cryptograms are standard; its files and some
//! status words are not.

use chipwire_apdu::{Class, Command, Response, StatusWord, tlv};
use chipwire_crypto::{Cipher, TripleDes};
use serde_bytes::{ByteBuf, Bytes};

use super::REPORT_AID;
use super::account::{Account, AccountFile, Book};
use super::applet::parse_key;
use super::cryptogram::mac;
use super::factory::ALWAYS;
use super::request::{Fields, Request, require};
use super::settings::{Settings, TEST_RANDOMS, parameter};
use super::status::{NO_SUCH_KEY, WRONG_MAC, WRONG_STATE};
use super::transaction::{Kind, Transaction};
use crate::files::Structure;
use crate::{Applet, Card, Context, Error, Reply, Secret};

const HAS_KEY_FILE: &str = "has key file";
const RANDOMS: &str = "test randoms";

/// A card with an empty applet in the dialect of the report in `github.com/Chonor/JavaCard_OS`.
///
/// Like the original it lets anybody replace its keys at any time: it is for study, not for money.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReportProfile {
    randoms: Vec<u8>,
}

impl ReportProfile {
    /// The applet as it is after its installation.
    pub fn new() -> Self {
        Self::default()
    }

    /// **For tests only:** dictates the random numbers of the first transactions.
    ///
    /// Unlike those of [`Card::queue_random`], they are kept in the card's image.
    pub fn with_test_randoms(self, randoms: &[[u8; 4]]) -> Self {
        Self { randoms: randoms.concat() }
    }

    /// A card with this applet alone, which is selected after a reset.
    pub fn build(&self) -> Result<Card, Error> {
        let mut parameters = tlv::Writer::new();
        parameters.put(TEST_RANDOMS, &self.randoms);
        let mut card = Card::bare()?;
        card.install(REPORT_AID, REPORT_AID, parameters.as_bytes()).map(|()| card)
    }
}

#[derive(Default)]
pub(super) struct Report {
    pending: Option<Transaction>,
}

impl Applet for Report {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        Settings::install(cx, parameters, &[TEST_RANDOMS])?;
        let randoms = parameter(parameters, TEST_RANDOMS)?.unwrap_or_default();
        require(randoms.len().is_multiple_of(4), StatusWord::WRONG_DATA)?;
        cx.put(RANDOMS, Bytes::new(randoms))
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        self.route(cx, &Request::new(command, None)).map_err(|status| match status {
            WRONG_MAC => StatusWord::SECURITY_NOT_SATISFIED,
            NO_SUCH_KEY => StatusWord::RECORD_NOT_FOUND,
            StatusWord::INCORRECT_P1_P2 => StatusWord::WRONG_P1_P2,
            StatusWord::FILE_EXISTS => StatusWord::CONDITIONS_NOT_SATISFIED,
            StatusWord::SECURE_MESSAGING_NOT_SUPPORTED => StatusWord::CLASS_NOT_SUPPORTED,
            status => status,
        })
    }
}

impl Report {
    fn route(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        request.require_plain(match request.instruction {
            0x60 | 0x62 | 0xB0 | 0xD6 => Class::INTERINDUSTRY,
            0x50 | 0x52 | 0x54 | 0x5C | 0xD4 | 0xE0 => Class::PROPRIETARY,
            _ => return Err(StatusWord::INSTRUCTION_NOT_SUPPORTED),
        })?;
        match request.instruction {
            0xE0 => create_file(cx, request).map(|()| Response::ok([])),
            0xD4 => write_key(cx, request).map(|()| Response::ok([])),
            0xB0 | 0xD6 => access_file(cx, request),
            0x60 | 0x62 => calculate(request),
            0x5C => {
                require(request.p2 == Book::Purse as u8, StatusWord::WRONG_P1_P2)?;
                Ok(Response::ok(Book::Purse.load(cx)?.account.balance.to_be_bytes()))
            }
            0x50 => self.initialize(cx, request),
            _ => self.pending.take().ok_or(WRONG_STATE)?.finish(cx, request),
        }
    }

    fn initialize(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        self.pending = None;
        let book = Book::Purse;
        require(request.p1 <= 1 && request.p2 == book as u8, StatusWord::WRONG_P1_P2)?;
        let subject = (Kind::parse(request.p1, book)?, book, book.load(cx)?);
        let (transaction, response) = Transaction::begin(cx, subject, request.data, next_random)?;
        self.pending = Some(transaction);
        Ok(response)
    }
}

fn next_random(cx: &mut Context<'_>) -> Result<[u8; 4], StatusWord> {
    match cx.get::<ByteBuf>(RANDOMS)?.split_first_chunk() {
        Some((next, rest)) => cx.put(RANDOMS, Bytes::new(rest)).map(|()| *next),
        None => Ok(cx.random()),
    }
}

/// Each of the four files has a type of its own and a fixed identifier.
fn create_file(cx: &mut Context<'_>, request: &Request<'_>) -> Result<(), StatusWord> {
    let [kind, high, low, ..] = request.exactly::<7>()?;
    let id = match kind {
        0x3F => 0x00,
        0x38 => 0x16,
        0x39 => 0x17,
        0x2F => 0x18,
        _ => return Err(StatusWord::FUNCTION_NOT_SUPPORTED),
    };
    request.require_parameters(0, id)?;
    match id {
        0x00 => {
            require(!cx.get::<bool>(HAS_KEY_FILE)?, StatusWord::FILE_EXISTS)?;
            cx.put(HAS_KEY_FILE, &true)
        }
        0x18 => {
            require(Book::Purse.find(cx)?.is_none(), StatusWord::FILE_EXISTS)?;
            let account = Account::new();
            Book::Purse
                .store(cx, &AccountFile { account, use_right: ALWAYS, log: None, last: None })
        }
        _ => {
            let structure = Structure::Binary { size: u16::from_be_bytes([high, low]) };
            cx.files_mut()?.create(id.into(), None, structure).map(drop)
        }
    }
}

fn write_key(cx: &mut Context<'_>, request: &Request<'_>) -> Result<(), StatusWord> {
    require(request.p1 <= 1, StatusWord::WRONG_P1_P2)?;
    require(request.data.len() == 21, StatusWord::WRONG_LENGTH)?;
    require(cx.get(HAS_KEY_FILE)?, StatusWord::FILE_NOT_FOUND)?;
    let (kind, key) = parse_key(request.p2, request.data)?;
    key.store(cx, kind)
}

/// READ BINARY and UPDATE BINARY, which have the file's bare identifier in P1.
fn access_file(cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
    require(matches!(request.p1, 0x16 | 0x17), StatusWord::WRONG_P1_P2)?;
    let (id, offset) = (u16::from(request.p1), usize::from(request.p2));
    let is_read = request.instruction == 0xB0;
    let len = if is_read { request.ne() } else { request.data.len() };
    let file = cx.files()?.get(id)?;
    require(offset + len <= file.size(), StatusWord::WRONG_LENGTH)?;
    if is_read {
        return file.read(offset, len).map(Response::ok);
    }
    cx.files_mut()?.get_mut(id)?.write(offset, request.data).map(|()| Response::ok([]))
}

/// The debugging commands: a session key or a MAC, under a key that comes with the command.
fn calculate(request: &Request<'_>) -> Reply {
    let mut fields = Fields(request.data);
    if request.instruction == 0x62 {
        let key = Secret::new(fields.take::<8>()?).any_key(Cipher::Des)?;
        require(!fields.0.is_empty(), StatusWord::WRONG_LENGTH)?;
        return Ok(Response::ok(mac(&key, &[fields.0]).as_bytes()));
    }
    let key = Secret::new(fields.take::<16>()?).key::<TripleDes>()?;
    Ok(Response::ok(key.encrypt_block(fields.last()?)))
}
