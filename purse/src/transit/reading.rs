use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

use chipwire_apdu::{Aid, Command, Refused, Response, StatusWord};
use chipwire_crypto::Pin;

use super::dump::Dump;
use super::query::{ALL_WORDS, File, Query, Records};
use super::scheme::{APPLICATIONS, LINGNAN_PURSE};
use super::{Application, Contents, Scheme, Unread};
use crate::{Account, Error, Fci, LogRecord};

/// The directories that hold a purse on cards that are not selected by name.
const USUAL_DIRECTORY: u16 = 0x1001;
const TOLL_DIRECTORY: u16 = 0xDF01;

const BEIJING_FILE_LEN: usize = 32;
const LAST_RECORD: u8 = 254;
const LOCKED: StatusWord = StatusWord(0x9303);

/// What to read.
#[derive(Clone, Debug, Default)]
pub struct Options {
    aid: Option<Aid>,
    pin: Option<Pin>,
}

impl Options {
    /// Every purse that can be found, as far as it can be read without a PIN.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads this application alone.
    #[must_use]
    pub fn with_aid(self, aid: Aid) -> Self {
        Self { aid: Some(aid), ..self }
    }

    /// Gives `pin` once, to the first application that asks for one.
    ///
    /// **A wrong PIN costs one of the card's tries**, and ends the reading.
    #[must_use]
    pub fn with_pin(self, pin: Pin) -> Self {
        Self { pin: Some(pin), ..self }
    }
}

/// A reading that waits for the whole response to the command that it last handed out.
#[derive(Debug)]
pub struct Reading(Box<State>);

/// What to do after a response.
#[derive(Debug)]
pub enum Step {
    /// Send the command, and give its response to the reading.
    Send(Reading, Command),
    /// The card has been read.
    Done(Contents),
}

#[derive(Debug)]
struct State {
    asked: Query,
    is_retry: bool,
    /// What is left to ask of the application at hand.
    queries: VecDeque<Query>,
    /// What is left to look for.
    search: VecDeque<Query>,
    pin: Option<Pin>,
    beijing_file: Option<Vec<u8>>,
    /// The applications found. The last is the one at hand.
    dumps: Vec<Dump>,
    blocked: Vec<Unread>,
    /// Whether the card has called a name unknown. If not, 6A81 may be its way to say so.
    tells_unknown_names: bool,
}

impl Reading {
    /// Starts to read a card, and returns the first command to send.
    pub fn begin(options: &Options) -> (Self, Command) {
        let mut search = VecDeque::new();
        if options.aid.is_none() {
            search.push_back(Query::File(File::Beijing));
            search.extend(APPLICATIONS.map(|(aid, _)| Query::Name(aid)));
            for id in [USUAL_DIRECTORY, TOLL_DIRECTORY] {
                search.extend([Query::Root, Query::Directory(id)]);
            }
        }
        let asked = options.aid.map_or(Query::Root, Query::Name);
        let command = asked.command(false);
        let state = State {
            asked,
            is_retry: false,
            queries: VecDeque::new(),
            search,
            pin: options.pin.clone(),
            beijing_file: None,
            dumps: Vec::new(),
            blocked: Vec::new(),
            tells_unknown_names: false,
        };
        (Self(Box::new(state)), command)
    }

    /// Takes the response to the last command.
    ///
    /// It fails when the PIN is refused, and at the end if no purse could be read. Any other
    /// refusal becomes a [`Unread`].
    pub fn advance(mut self, response: &Response) -> Result<Step, Error> {
        let state = &mut *self.0;
        let is_verify = matches!(state.asked, Query::Verify(_));
        if response.status() == StatusWord::WRONG_LENGTH && !state.is_retry && !is_verify {
            state.is_retry = true;
        } else {
            state.take(response)?;
            match state.queries.pop_front().or_else(|| state.search.pop_front()) {
                Some(next) => (state.asked, state.is_retry) = (next, false),
                None => return self.0.finish().map(Step::Done),
            }
        }
        let command = state.asked.command(state.is_retry);
        Ok(Step::Send(self, command))
    }
}

impl State {
    fn take(&mut self, response: &Response) -> Result<(), Error> {
        let status = response.status();
        let data = matches!(status, StatusWord::SUCCESS | StatusWord::END_OF_FILE);
        let data = data.then(|| response.data());
        match (self.asked.clone(), data) {
            (Query::Root, _) | (Query::Directory(_), None) => {}
            (Query::File(File::Beijing), _) => {
                self.beijing_file = data.filter(|it| it.len() >= BEIJING_FILE_LEN).map(Vec::from);
            }
            (Query::Name(aid), _) => self.take_selection(aid, response),
            (Query::Directory(id), Some(fci)) => self.take_directory(id, Fci::parse(fci)),
            (Query::Verify(_), None) => return Err(self.refused(status).into()),
            (query, Some(data)) => self.take_data(query, data),
            (query, None) => self.take_refusal(query, status),
        }
        Ok(())
    }

    fn take_selection(&mut self, aid: Aid, response: &Response) {
        let status = response.status();
        let fci = Fci::parse(response.data());
        let aid =
            fci.name.filter(|name| name.as_bytes().starts_with(aid.as_bytes())).unwrap_or(aid);
        let scheme = Scheme::of(&aid).unwrap_or(Scheme::Pboc);
        self.tells_unknown_names |= status == StatusWord::FILE_NOT_FOUND;
        if matches!(status, StatusWord::DEACTIVATED | StatusWord::FUNCTION_NOT_SUPPORTED | LOCKED) {
            self.blocked.push(Unread { scheme, error: self.refused(status).into() });
        }
        if matches!(status, StatusWord::SUCCESS | StatusWord::DEACTIVATED) {
            self.open(Dump::new(scheme, Some(aid), false), fci);
        }
    }

    fn take_directory(&mut self, id: u16, fci: Fci) {
        if fci.name.is_some() && self.dumps.iter().any(|dump| dump.aid == fci.name) {
            return;
        }
        let mut dump = Dump::new(Scheme::Pboc, fci.name, true);
        if let Some(scheme) = fci.name.as_ref().and_then(Scheme::of) {
            dump.scheme = scheme;
        } else if let Some(file) = self.beijing_file.take_if(|_| id == USUAL_DIRECTORY) {
            dump.scheme = Scheme::Beijing;
            dump.files.insert(File::Beijing, file);
        }
        self.open(dump, fci);
    }

    /// Plans the reading of the application that has just been selected.
    fn open(&mut self, mut dump: Dump, fci: Fci) {
        // The copy in the FCI stands in for a file that cannot be read.
        dump.files.extend(fci.application.map(|copy| (File::Application, copy.encode())));
        let balances = |account, all: &[u8]| -> Vec<_> {
            all.iter().map(|&p1| Query::Balance(account, p1)).collect()
        };
        let plan = &mut self.queries;
        match dump.scheme {
            Scheme::Report => plan.push_back(Query::File(File::Dialect)),
            _ => plan.push_back(Query::File(File::Application)),
        }
        match dump.scheme {
            Scheme::TUnion => {
                plan.push_back(Query::File(File::Region));
                plan.extend(balances(Account::Purse, &[0, 1, 2, 3, ALL_WORDS]));
                plan.push_back(Query::Record(Records::Trips, 1));
            }
            Scheme::CityUnion | Scheme::Pboc => {
                plan.extend(balances(Account::Purse, &[0, ALL_WORDS]));
                plan.extend(balances(Account::Deposit, &[0, ALL_WORDS]));
            }
            Scheme::Lingnan => {
                plan.extend([Query::Sibling(LINGNAN_PURSE), Query::Balance(Account::Purse, 0)]);
            }
            _ => plan.push_back(Query::Balance(Account::Purse, 0)),
        }
        plan.push_back(Query::WholeLog);
        if dump.scheme == Scheme::Wuhan {
            plan.extend([Query::Root, Query::File(File::Wuhan), Query::File(File::Issue)]);
        }
        self.dumps.push(dump);
    }

    fn take_data(&mut self, query: Query, data: &[u8]) {
        let Some(dump) = self.dumps.last_mut() else { return };
        match query {
            Query::File(File::Dialect) => {
                dump.scheme = Scheme::Report;
                dump.files.insert(File::Application, data.to_vec());
            }
            Query::File(file) => {
                let known = dump.files.entry(file).or_default();
                if data.len() >= known.len() {
                    *known = data.to_vec();
                }
            }
            Query::Balance(Account::Purse, p1) => dump.purse.extend([(p1, data.to_vec())]),
            Query::Balance(Account::Deposit, p1) => dump.deposit.extend([(p1, data.to_vec())]),
            Query::WholeLog => {
                if let (records, []) = data.as_chunks::<{ LogRecord::LEN }>() {
                    dump.log.extend(records.iter().take(LAST_RECORD.into()).map(Vec::from));
                }
                // The answer may have had no room for the oldest records.
                let read = u8::try_from(dump.log.len()).unwrap_or(LAST_RECORD);
                self.ask_after(Records::Log, read);
            }
            Query::Record(kind, number) => {
                let records = if kind == Records::Log { &mut dump.log } else { &mut dump.trips };
                // A card may go round its cyclic file, and never say that it has ended.
                if !data.is_empty() && records.first().is_none_or(|first| first != data) {
                    records.push(data.to_vec());
                    self.ask_after(kind, number);
                }
            }
            Query::Root
            | Query::Name(_)
            | Query::Directory(_)
            | Query::Sibling(_)
            | Query::Verify(_) => {}
        }
        self.follow_up();
    }

    fn take_refusal(&mut self, query: Query, status: StatusWord) {
        if let Some(pin) = self.pin.take_if(|_| status == StatusWord::SECURITY_NOT_SATISFIED) {
            self.queries.push_front(query);
            return self.queries.push_front(Query::Verify(pin));
        }
        let error = self.refused(status).into();
        let Some(dump) = self.dumps.last_mut() else { return };
        let is_unread = match query {
            Query::WholeLog => return self.ask_after(Records::Log, 0),
            Query::File(File::Application) if status == StatusWord::WRONG_P1_P2 => {
                self.queries.push_front(Query::File(File::Dialect));
                false
            }
            Query::File(file) => !dump.files.contains_key(&file) && !means_absent(status),
            Query::Sibling(_) => {
                self.queries.clear();
                true
            }
            Query::Balance(Account::Purse, 0) => true,
            Query::Balance(Account::Deposit, 0) => status == StatusWord::SECURITY_NOT_SATISFIED,
            Query::Balance(..) => false,
            _ => !means_absent(status),
        };
        dump.errors.extend(is_unread.then_some(error));
        self.follow_up();
    }

    /// Only the application file tells Chongqing's cards from City Union's.
    fn follow_up(&mut self) {
        let is_chongqing = self.dumps.last().is_some_and(Dump::is_chongqing);
        if is_chongqing && matches!(self.asked, Query::File(File::Application)) {
            self.queries.extend([Query::Root, Query::File(File::Issue)]);
        }
    }

    fn ask_after(&mut self, records: Records, number: u8) {
        if number < LAST_RECORD {
            self.queries.push_front(Query::Record(records, number + 1));
        }
    }

    fn refused(&self, status: StatusWord) -> Refused {
        let refused = Refused::new(&self.asked.command(self.is_retry), status);
        match (&self.asked, status) {
            (Query::Balance(..), StatusWord::CONDITIONS_NOT_SATISFIED) => {
                refused.with_meaning("the purse is not in use; it may not have been issued yet")
            }
            _ => refused,
        }
    }

    fn finish(self) -> Result<Contents, Error> {
        let (mut purses, mut unread) = (Vec::<Application>::new(), Vec::new());
        for dump in self.dumps {
            let is_guess = dump.is_guess;
            let (purse, mut errors) = dump.decode();
            let is_known = |known: &Application| {
                (is_guess || known.scheme == purse.scheme)
                    && (known.serial, known.balance) == (purse.serial, purse.balance)
            };
            if purses.iter().any(is_known) || (is_guess && purse.main_balance().is_none()) {
                continue;
            }
            if purse.balance.is_none() && purse.deposit.is_some() {
                errors.retain(|it| !matches!(it, Error::Refused(it) if means_absent(it.status())));
            }
            unread.extend(errors.into_iter().map(|error| Unread { scheme: purse.scheme, error }));
            if purse.number.is_some() || purse.main_balance().is_some() {
                purses.push(purse);
            }
        }

        let is_doubtful = |part: &Unread| matches!(&part.error, Error::Refused(it) if it.status() == StatusWord::FUNCTION_NOT_SUPPORTED);
        let trusts_all = self.tells_unknown_names || purses.is_empty();
        unread
            .splice(..0, self.blocked.into_iter().filter(|part| trusts_all || !is_doubtful(part)));
        if purses.is_empty() {
            return Err(unread.into_iter().next().map_or(Error::NoPurse, |part| part.error));
        }
        Ok(Contents { purses, unread })
    }
}

/// Whether `status` is one of the many ways to say that a card has no such thing.
fn means_absent(status: StatusWord) -> bool {
    matches!(status.to_bytes(), [0x6A | 0x6B | 0x6D | 0x6E, _] | [0x69, 0x81 | 0x86])
}
