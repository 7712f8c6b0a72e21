//! The five workloads, through the libraries' public API.
//!
//! The benchmarks include this file, so that they and `chipwire speed` time the same code.
//! `benches/peers/peers.c` does the same work on the same input with other libraries.

#![allow(unreachable_pub, reason = "the benchmarks export it")]

use chipwire_crypto::batch::{Backend, Keys};
use chipwire_crypto::{Aes, Algorithm, SecretKey, Sm4, TripleDes};
use chipwire_keysys::pboc;
use chipwire_purse::batch::{Mac1Record, MasterKey};
use chipwire_purse::{
    Error, Money, Profile, Proposal, Serial, Tac, TerminalId, Timestamp, Transaction,
    TransactionType,
};

/// The number of records in a full run. They fit the cache.
pub const RECORDS: usize = 4096;

/// The distance between records: a factor, a session key's input, and a message.
pub const RECORD_LEN: usize = 40;

/// The master key of every workload.
pub const KEY: [u8; 16] = 0x0123_4567_89AB_CDEF_FEDC_BA98_7654_3210_u128.to_be_bytes();

/// A job that is timed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Workload {
    /// A 3DES card key, and the TAC of a purchase.
    W1,
    /// A 3DES card key, a session key, and the MAC1 of a purchase.
    W2,
    /// An SM4 card key, and the TAC of a purchase.
    W3,
    /// The retail MAC of 255 bytes, as in SCP02.
    W4,
    /// The AES-CMAC of 271 bytes, as in SCP03.
    W5,
}

impl Workload {
    /// All five.
    pub const ALL: [Self; 5] = [Self::W1, Self::W2, Self::W3, Self::W4, Self::W5];

    /// What one operation is.
    pub fn description(self) -> &'static str {
        match self {
            Self::W1 => "3DES card key, TAC",
            Self::W2 => "3DES card key, session key, MAC1",
            Self::W3 => "SM4 card key, TAC",
            Self::W4 => "retail MAC of 255 bytes",
            Self::W5 => "AES-CMAC of 271 bytes",
        }
    }
}

/// Pseudo-random purchases, and the keys to work on them.
#[derive(Debug)]
pub struct Inputs {
    pool: Vec<u8>,
    transactions: Vec<Transaction>,
    mac1_records: Vec<Mac1Record>,
    des: SecretKey<TripleDes>,
    sm4: SecretKey<Sm4>,
    aes: SecretKey<Aes>,
}

impl Inputs {
    /// `count` records.
    pub fn new(count: usize) -> Self {
        let words = (1..).map(split_mix).take(count * RECORD_LEN / 8 + 64);
        let mut pool: Vec<u8> = words.flat_map(u64::to_le_bytes).collect();
        for kind in pool.iter_mut().skip(20).step_by(RECORD_LEN).take(count) {
            *kind = TransactionType::PURCHASE.0;
        }
        let records = pool.as_chunks().0.iter().take(count);
        Self {
            transactions: records.clone().map(transaction).collect(),
            mac1_records: records.map(mac1_record).collect(),
            des: SecretKey::<TripleDes>::new(&KEY),
            sm4: SecretKey::<Sm4>::new(&KEY),
            aes: SecretKey::<Aes>::new(&KEY),
            pool,
        }
    }

    /// The `len` bytes from the start of each record.
    pub fn records(&self, len: usize) -> impl Iterator<Item = &[u8]> {
        self.pool.windows(len).step_by(RECORD_LEN).take(self.transactions.len())
    }

    /// Does `workload` for one record after another, and appends the MACs to `macs`.
    pub fn single(&self, workload: Workload, macs: &mut Vec<u8>) -> Result<(), Error> {
        match workload {
            Workload::W1 => self.single_tacs(Profile::TRIPLE_DES, &self.des, macs)?,
            Workload::W2 => {
                for Mac1Record { serial, terminal_seq, proposal } in &self.mac1_records {
                    let card_key = pboc::diversify(&self.des, &[serial.factor()])?;
                    let session = proposal.session(Profile::TRIPLE_DES, *terminal_seq);
                    macs.extend(proposal.compute_mac1(&session.apply(&card_key)?).0);
                }
            }
            Workload::W3 => self.single_tacs(Profile::SM4, &self.sm4, macs)?,
            Workload::W4 => {
                for message in self.records(255) {
                    macs.extend_from_slice(self.des.retail_mac(&[message]).as_bytes());
                }
            }
            Workload::W5 => {
                for message in self.records(271) {
                    macs.extend_from_slice(self.aes.cmac(&[message]).as_bytes());
                }
            }
        }
        Ok(())
    }

    /// Does `workload` for all records at once, and appends the MACs to `macs`.
    pub fn batch(&self, workload: Workload, on: Backend, macs: &mut Vec<u8>) -> Result<(), Error> {
        let count = self.transactions.len();
        let des = || MasterKey::new(Profile::TRIPLE_DES, &self.des);
        match workload {
            Workload::W1 => self.batch_tacs(&des()?.with_backend(on), macs)?,
            Workload::W2 => {
                let mac1s = des()?.with_backend(on).compute_mac1s(&[], &self.mac1_records)?;
                append(macs, mac1s.iter().map(|mac| mac.map(|mac| mac.0)));
            }
            Workload::W3 => {
                self.batch_tacs(&MasterKey::new(Profile::SM4, &self.sm4)?.with_backend(on), macs)?;
            }
            Workload::W4 => {
                let messages: Vec<_> = self.records(255).collect();
                let keys = Keys::repeat(&self.des, count, on);
                macs.extend_from_slice(keys.retail_mac::<8>(&messages)?.as_flattened());
            }
            Workload::W5 => {
                let messages: Vec<_> = self.records(271).collect();
                let keys = Keys::repeat(&self.aes, count, on);
                macs.extend_from_slice(keys.cmac::<16>(&messages)?.as_flattened());
            }
        }
        Ok(())
    }

    fn single_tacs<A: Algorithm>(
        &self,
        profile: Profile,
        master: &SecretKey<A>,
        macs: &mut Vec<u8>,
    ) -> Result<(), Error> {
        for transaction in &self.transactions {
            let card_key = pboc::diversify(master, &[transaction.serial.factor()])?;
            macs.extend(transaction.compute_tac(profile, &card_key)?.0);
        }
        Ok(())
    }

    fn batch_tacs(&self, master: &MasterKey, macs: &mut Vec<u8>) -> Result<(), Error> {
        let tacs = master.compute_tacs(&[], &self.transactions)?;
        append(macs, tacs.iter().map(|tac| tac.map(|tac| tac.0)));
        Ok(())
    }
}

fn append(macs: &mut Vec<u8>, more: impl Iterator<Item = Option<[u8; 4]>>) {
    macs.extend_from_slice(more.map(Option::unwrap_or_default).collect::<Vec<_>>().as_flattened());
}

/// The word at `position` of the SplitMix64 sequence with the seed 1.
fn split_mix(position: u64) -> u64 {
    let word = position.wrapping_mul(0x9E37_79B9_7F4A_7C15).wrapping_add(1);
    let word = (word ^ word >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let word = (word ^ word >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    word ^ word >> 31
}

/// The `N` bytes at `offset` of a record.
pub fn field<const N: usize>(record: &[u8], offset: usize) -> [u8; N] {
    record.get(offset..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
}

/// The purchase whose TAC covers the first 22 bytes of the record's message.
fn transaction(record: &[u8; RECORD_LEN]) -> Transaction {
    let [a, b, c, d, e, f, g, h] = field(record, 0);
    Transaction {
        serial: Serial([0, 0, a, b, c, d, e, f, g, h]),
        kind: TransactionType::PURCHASE,
        amount: Money::from_bytes(field(record, 16)),
        terminal: TerminalId(field(record, 21)),
        terminal_seq: u32::from_be_bytes(field(record, 27)),
        counter: 0,
        balance: Money::from_fen(0),
        time: Timestamp::from_bytes(field(record, 31)),
        tac: Tac([0; 4]),
    }
}

/// The purchase whose MAC1 covers the first 18 bytes of the record's message.
fn mac1_record(record: &[u8; RECORD_LEN]) -> Mac1Record {
    let Transaction { serial, kind, amount, terminal, balance, .. } = transaction(record);
    let time = Timestamp::from_bytes(field(record, 27));
    let mut proposal = Proposal::new(kind, amount, terminal, time);
    (proposal.balance, proposal.random) = (balance, field(record, 8));
    proposal.counter = u16::from_be_bytes(field(record, 12));
    Mac1Record { serial, terminal_seq: u16::from_be_bytes(field(record, 14)).into(), proposal }
}
