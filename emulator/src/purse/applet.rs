//! The purse applet: which command goes where, and who may send it.

use chipwire_apdu::iso7816::Sfi;
use chipwire_apdu::{Class, Command, Response, StatusWord, tlv};
use zeroize::Zeroizing;

use super::account::{Account, AccountFile, Book};
use super::compound::Cache;
use super::directory::{Directory, Life};
use super::keys::{KIND_MASK, Key, KeyKind};
use super::pin::{self, Pin};
use super::request::{Fields, Request, require};
use super::settings::{LOG_COUNTER, SM4_SESSION, SM4_TAC_KEY, Settings};
use super::status::{NO_PROOF, WRONG_STATE};
use super::transaction::{Kind, LOG_RECORD_LEN, Transaction};
use crate::files::Structure;
use crate::{Applet, Context, Reply, Retries, Secret};

/// The file with the issuer, the serial and the dates.
pub(super) const PUBLIC_FILE: Sfi = Sfi::of::<0x15>();

/// The most of that file that keeps the FCI within a short response.
const MAX_IN_FCI: usize = 200;

/// The type of an account's file in CREATE FILE.
const ACCOUNT_FILE: u8 = 0x2F;

pub(super) struct Purse {
    directory: Directory,
    pin_verified: bool,
    pending: Option<(Transaction, Cache)>,
}

impl Default for Purse {
    fn default() -> Self {
        let directory = Directory::new(KeyKind::Master, KeyKind::Maintenance);
        Self { directory, pin_verified: false, pending: None }
    }
}

impl Applet for Purse {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        Settings::install(cx, parameters, &[SM4_SESSION, SM4_TAC_KEY, LOG_COUNTER])
    }

    fn select(&mut self, cx: &mut Context<'_>) -> Reply {
        // A blocked application is selected all the same, so that it can be unblocked.
        if let Err(status) = Life::load(cx)?.check() {
            return Ok(status.into());
        }
        let public = cx.files()?.get(PUBLIC_FILE).and_then(|file| file.read(0, MAX_IN_FCI));
        let mut fci = tlv::Writer::new();
        fci.nest(0x6F, |fci| {
            fci.put(0x84, cx.aid());
            if let Ok(public) = public {
                fci.nest(0xA5, |proprietary| {
                    proprietary.put(0x9F08, [0x02]).put(0x9F0C, public);
                });
            }
        });
        Ok(Response::ok(fci.into_bytes()))
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        let reply = self.directory.admit(cx, command).and_then(|request| self.route(cx, &request));
        // A transaction outlives only what cannot have changed the grounds on which it began.
        let is_harmless =
            matches!(command.header().instruction.0, 0x50 | 0x5A | 0x5C | 0x84 | 0xB0 | 0xB2)
                || matches!(command.header().to_bytes(), [0x80..=0xFF, 0xDC, ..]);
        if reply.is_err() || !is_harmless {
            self.pending = None;
        }
        reply
    }
}

impl Purse {
    fn route(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        match (request.instruction, request.data) {
            (0x50 | 0x52 | 0x54 | 0x58 | 0x5A | 0x5C, _) => return self.transact(cx, request),
            (0xDC, _) if request.has_class(Class::PROPRIETARY) => {
                return self.transact(cx, request);
            }
            (0x20, _) => self.verify(cx, request)?,
            (0x24, _) => {
                self.directory.require_personalised().and_then(|()| Pin::unblock(cx, request))?
            }
            (0x5E, _) => {
                self.directory.require_personalised().and_then(|()| Pin::change(cx, request))?
            }
            (0x82, _) => self.authenticate(cx, request)?,
            (0xD4, _) => self.write_key(cx, request)?,
            (0xE0, [ACCOUNT_FILE, ..]) => self.create_account(cx, request)?,
            (0x44, _) => self.directory.activate(cx, request, is_complete(cx)?)?,
            (0x0E, _) => {
                self.directory.process(cx, request)?;
                self.pin_verified = false;
                Book::BOTH.into_iter().try_for_each(|book| book.erase(cx))?;
            }
            _ => return self.directory.process(cx, request),
        }
        Ok(Response::ok([]))
    }

    fn transact(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        request.require_plain(Class::PROPRIETARY)?;
        self.directory.require_personalised()?;
        match request.instruction {
            0x50 => self.initialize(cx, request),
            0x5A => prove(cx, request),
            0x5C => self.balance(cx, request),
            0xDC => {
                let pending = self.pending.as_mut().filter(|(it, _)| it.kind == Kind::Compound);
                let (_, cache) = pending.ok_or(WRONG_STATE)?;
                cache.update(cx, &mut self.directory, request).map(|()| Response::ok([]))
            }
            _ => {
                let (transaction, cache) = self.pending.take().ok_or(WRONG_STATE)?;
                let response = transaction.finish(cx, request)?;
                cache.write(cx).map(|()| response)
            }
        }
    }

    fn initialize(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        let book = Book::parse(request.p2)?;
        let kind = Kind::parse(request.p1, book)?;
        let file = self.open(cx, book, kind.needs_pin())?;
        let (transaction, response) =
            Transaction::begin(cx, (kind, book, file), request.data, |cx| Ok(cx.random()))?;
        self.directory.require_right(transaction.key_right())?;
        self.pending = Some((transaction, Cache::default()));
        Ok(response)
    }

    /// GET BALANCE. Any P1 but 0 is T-Union's.
    fn balance(&self, cx: &Context<'_>, request: &Request<'_>) -> Reply {
        let book = Book::parse(request.p2)?;
        request.exactly::<0>()?;
        let account = self.open(cx, book, book == Book::Deposit)?.account;
        let words =
            [account.balance, account.overdraft_limit, account.overdrawn(), account.own_funds()];
        let words = words.map(u32::to_be_bytes);
        match words.get(usize::from(request.p1)) {
            Some(word) => Ok(Response::ok(*word)),
            None if request.p1 == 0x05 => Ok(Response::ok(words.concat())),
            None => Err(StatusWord::INCORRECT_P1_P2),
        }
    }

    /// The account's file, if it may be used now. A card that has no PIN asks for none.
    fn open(
        &self,
        cx: &Context<'_>,
        book: Book,
        needs_pin: bool,
    ) -> Result<AccountFile, StatusWord> {
        let file = book.load(cx)?;
        self.directory.require_right(file.use_right)?;
        let lacks_pin = needs_pin && !self.pin_verified && Pin::exists(cx)?;
        require(!lacks_pin, StatusWord::SECURITY_NOT_SATISFIED).map(|()| file)
    }

    fn verify(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Result<(), StatusWord> {
        let verdict = Pin::verify(cx, request);
        if request.data.is_empty() {
            // It only asks how things stand.
            return match verdict {
                Err(status) if self.pin_verified && status.tries_left().is_some() => Ok(()),
                _ => verdict.map(drop),
            };
        }
        self.pin_verified = verdict.is_ok();
        self.directory.security_state = verdict.unwrap_or(0);
        verdict.map(drop)
    }

    /// EXTERNAL AUTHENTICATE with the master key.
    fn authenticate(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
    ) -> Result<(), StatusWord> {
        request.require_plain(Class::INTERINDUSTRY)?;
        request.require_parameters(0, 0)?;
        self.directory.require_personalised()?;
        let received = request.exactly::<8>()?;
        let master = Key::find(cx, KeyKind::Master, |_| true)?;
        let key = master.cipher()?;

        let mut block = Zeroizing::new(request.challenge()?.to_vec());
        block.resize(key.cipher().block_len(), 0);
        key.encrypt_ecb(&mut block).map_err(|_| StatusWord::REFERENCE_DATA_NOT_USABLE)?;
        // SM4's two halves are folded into one.
        let halves = block.as_chunks().0.iter().map(|half| u64::from_be_bytes(*half));
        let expected = Secret::new(halves.fold(0, |sum, half| sum ^ half).to_be_bytes());

        let limit = Some(master.algorithm >> 4).filter(|&limit| limit > 0).unwrap_or(15);
        self.directory.security_state = 0;
        Retries::new("master key tries", limit).attempt(cx, expected.matches(&received))?;
        self.directory.security_state = master.version & 0x0F;
        Ok(())
    }

    fn write_key(&self, cx: &mut Context<'_>, request: &Request<'_>) -> Result<(), StatusWord> {
        let (kind, key) = parse_key(request.p2, &self.directory.key_record(cx, request)?)?;
        // FMCOS names the key's type in P1 to change a key.
        require(request.p1 <= 1 || request.p1 == kind, StatusWord::INCORRECT_P1_P2)?;
        let old = Key::all(cx, kind)?.into_iter().find(|old| old.index == key.index);
        if let Some(old) = old.filter(|_| !self.directory.is_blank()) {
            self.directory.require_right(old.change_right)?;
        }
        if kind == pin::KIND {
            return Pin::store(cx, key);
        }
        key.cipher()?;
        key.store(cx, kind)
    }

    fn create_account(
        &self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
    ) -> Result<(), StatusWord> {
        request.require_plain(Class::PROPRIETARY)?;
        self.directory.require_blank()?;
        require(request.p1 == 0, StatusWord::INCORRECT_P1_P2)?;
        let book = Book::parse(request.p2)?;
        let mut fields = Fields(request.data);
        let [_, _, _, use_right, _, _, log] = fields.take()?;
        let account = match fields.0 {
            [] => Account::new(),
            _ => Account::new().with_max_balance(u32::from_be_bytes(fields.last()?)),
        };
        require(book.find(cx)?.is_none(), StatusWord::FILE_EXISTS)?;
        let log = Sfi::new(log).ok().map(|sfi| sfi.number().into());
        book.store(cx, &AccountFile { account, use_right, log, last: None })
    }
}

/// The kind and the key in a record of WRITE KEY.
pub(super) fn parse_key(index: u8, record: &[u8]) -> Result<(u8, Key), StatusWord> {
    let mut fields = Fields(record);
    let [kind, use_right, change_right, version, algorithm] = fields.take()?;
    let kind = kind & KIND_MASK;
    require(matches!(kind, 0x34 | 0x36..=0x3A | 0x3C..=0x3F), StatusWord::WRONG_DATA)?;
    let value = Secret::new(fields.0);
    Ok((kind, Key { index, use_right, change_right, version, algorithm, levels: 0, value }))
}

/// Whether the application has all the files that a transaction needs.
fn is_complete(cx: &Context<'_>) -> Result<bool, StatusWord> {
    let files = cx.files()?;
    let accounts = [Book::Deposit.find(cx)?, Book::Purse.find(cx)?];
    let is_log = |id| {
        let structure = files.get(id).map(|file| file.structure());
        matches!(structure, Ok(Structure::Cyclic { record_len: LOG_RECORD_LEN, .. }))
    };
    Ok(files.get(PUBLIC_FILE).is_ok()
        && accounts.iter().any(Option::is_some)
        && accounts.iter().flatten().filter_map(|account| account.log).all(is_log))
}

/// GET TRANSACTION PROVE, for the last transaction of either account.
fn prove(cx: &Context<'_>, request: &Request<'_>) -> Reply {
    require(request.p1 == 0, StatusWord::INCORRECT_P1_P2)?;
    let asked = (request.p2, u16::from_be_bytes(request.exactly()?));
    let accounts = [Book::Deposit.find(cx)?, Book::Purse.find(cx)?];
    let mut proofs = accounts.into_iter().flatten().filter_map(|account| account.last);
    let proof = proofs.find(|proof| (proof.kind, proof.counter) == asked).ok_or(NO_PROOF)?;
    Ok(Response::ok([proof.mac, proof.tac].concat()))
}
