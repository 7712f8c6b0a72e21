//! What an application answered, and what each scheme means by it.

use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use chipwire_apdu::Aid;
use chipwire_apdu::hex::Hex;

use super::balance::unflagged;
use super::query::{ALL_WORDS, File};
use super::{Application, Balance, Region, Scheme, Trip};
use crate::{ApplicationData, Date, Error, LogRecord, Money, Serial};

const CHONGQING: [u8; 2] = [0x40, 0x00];

/// Macau counts tenths of a pataca, and keeps ten patacas in the balance that cannot be spent.
const MACAU_UNIT: u32 = 10;
const MACAU_RESERVE: i64 = 1000;

/// The shortest application file of a toll card.
const ETC_FILE_LEN: usize = 43;

/// The answers to GET BALANCE, by P1.
pub(super) type Words = BTreeMap<u8, Vec<u8>>;

#[derive(Debug)]
pub(super) struct Dump {
    pub(super) scheme: Scheme,
    pub(super) aid: Option<Aid>,
    /// Whether it was selected by its identifier, and so may be anything.
    pub(super) is_guess: bool,
    pub(super) files: BTreeMap<File, Vec<u8>>,
    pub(super) purse: Words,
    pub(super) deposit: Words,
    pub(super) log: Vec<Vec<u8>>,
    pub(super) trips: Vec<Vec<u8>>,
    pub(super) errors: Vec<Error>,
}

impl Dump {
    pub(super) fn new(scheme: Scheme, aid: Option<Aid>, is_guess: bool) -> Self {
        Self {
            scheme,
            aid,
            is_guess,
            files: BTreeMap::new(),
            purse: Words::new(),
            deposit: Words::new(),
            log: Vec::new(),
            trips: Vec::new(),
            errors: Vec::new(),
        }
    }

    pub(super) fn is_chongqing(&self) -> bool {
        self.scheme == Scheme::CityUnion && self.field(File::Application, 2) == Some(CHONGQING)
    }

    /// The purse, and all that went wrong with it.
    pub(super) fn decode(mut self) -> (Application, Vec<Error>) {
        let mut errors = core::mem::take(&mut self.errors);
        let application = self.files.get(&File::Application);
        if self.is_guess && self.scheme == Scheme::Pboc {
            let is_toll_card = application.is_some_and(|file| file.len() >= ETC_FILE_LEN);
            self.scheme = if is_toll_card { Scheme::Etc } else { Scheme::Pboc };
        }
        let (number, other_numbers) = (self.number(), self.other_numbers());
        if let (None, Some(file)) = (&number, application) {
            errors.extend(ApplicationData::parse(file).err());
        }

        let region = self.files.get(&File::Region);
        let region = region.and_then(|file| noting(&mut errors, Region::parse(file)));
        let [balance, deposit] = [&self.purse, &self.deposit]
            .map(|words| self.balance(words).and_then(|balance| noting(&mut errors, balance)));
        let log = noting(&mut errors, self.log.iter().map(|it| LogRecord::parse(it)).collect());
        let log = log.into_iter().flat_map(Vec::into_iter).filter(|it: &LogRecord| !it.is_empty());
        let trips = noting(&mut errors, self.trips.iter().map(|it| Trip::parse(it)).collect());
        let trips = trips.into_iter().flat_map(Vec::into_iter).filter(|it: &Trip| !it.is_empty());

        let [start, expiry] = self.validity();
        let purse = Application {
            scheme: self.scheme,
            aid: self.aid,
            number,
            other_numbers,
            serial: self.field(File::Application, 10).map(Serial),
            city: match self.scheme {
                Scheme::CityUnion => self.field(File::Application, 2).filter(|&it| it != [0; 2]),
                _ => region.map(|region| region.city),
            },
            region,
            start,
            expiry,
            balance,
            deposit,
            log: log.map(|it| LogRecord { amount: self.amount(it.amount), ..it }).collect(),
            trips: trips.collect(),
        };
        (purse, errors)
    }

    fn number(&self) -> Option<String> {
        let serial = || self.digits::<10>(File::Application, 10);
        match self.scheme {
            Scheme::TUnion => Some(serial()?.chars().skip(1).collect()),
            Scheme::CityUnion if self.is_chongqing() => self.digits::<8>(File::Issue, 12),
            Scheme::Shenzhen => self.short_number(u32::from_le_bytes),
            Scheme::Beijing => self.digits::<8>(File::Beijing, 0),
            Scheme::Wuhan => self.digits::<5>(File::Wuhan, 0).or_else(serial),
            Scheme::Lingnan => self.digits::<5>(File::Application, 11),
            Scheme::Macau => self.digits::<5>(File::Application, 35),
            Scheme::CityUnion | Scheme::Etc | Scheme::Report | Scheme::Pboc => serial(),
        }
    }

    fn other_numbers(&self) -> Vec<String> {
        let [little, big] =
            [u32::from_le_bytes, u32::from_be_bytes].map(|it| self.short_number(it));
        match self.scheme {
            Scheme::CityUnion if !self.is_chongqing() => little.into_iter().chain(big).collect(),
            Scheme::Shenzhen => big.into_iter().collect(),
            _ => Vec::new(),
        }
    }

    /// The end of the serial, in decimal.
    fn short_number(&self, decode: fn([u8; 4]) -> u32) -> Option<String> {
        self.field(File::Application, 16).map(|bytes| decode(bytes).to_string())
    }

    fn validity(&self) -> [Option<Date>; 2] {
        let places = match self.scheme {
            Scheme::CityUnion if self.is_chongqing() => [(File::Issue, 20), (File::Application, 8)],
            Scheme::Beijing => [(File::Beijing, 24), (File::Beijing, 28)],
            Scheme::Wuhan if self.files.contains_key(&File::Issue) => {
                [(File::Issue, 20), (File::Issue, 16)]
            }
            // Its file has another layout, of which only the number is known.
            Scheme::Lingnan => return [None, None],
            _ => [(File::Application, 20), (File::Application, 24)],
        };
        places
            .map(|(file, at)| self.field(file, at).map(Date::from_bytes).filter(|it| it.is_valid()))
    }

    fn balance(&self, words: &Words) -> Option<Result<Balance, Error>> {
        Some(Balance::parse(words.get(&0)?).map(|plain| {
            if self.scheme == Scheme::Macau {
                return Balance::from_fen(plain.fen() * i64::from(MACAU_UNIT) - MACAU_RESERVE);
            }
            let apart: Vec<u8> = words.range(..ALL_WORDS).flat_map(|(_, it)| it).copied().collect();
            // Any card is asked for the joined words, so they count only if they add up.
            let joined = words.get(&ALL_WORDS).and_then(|joined| Balance::from_words(joined));
            let joined = joined.filter(|joined| joined.spendable() == Some(plain.fen()));
            Balance::from_words(&apart).or(joined).unwrap_or(plain)
        }))
    }

    fn amount(&self, logged: Money) -> Money {
        let unit = if self.scheme == Scheme::Macau { MACAU_UNIT } else { 1 };
        Money::from_fen(unflagged(logged).fen().saturating_mul(unit))
    }

    fn field<const N: usize>(&self, file: File, offset: usize) -> Option<[u8; N]> {
        self.files.get(&file)?.get(offset..)?.first_chunk().copied()
    }

    fn digits<const N: usize>(&self, file: File, offset: usize) -> Option<String> {
        self.field::<N>(file, offset).map(|bytes| Hex(&bytes).to_string())
    }
}

fn noting<T>(errors: &mut Vec<Error>, result: Result<T, Error>) -> Option<T> {
    result.map_err(|error| errors.push(error)).ok()
}
