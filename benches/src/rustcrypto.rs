//! The workloads as bare calls of the RustCrypto ciphers, with the master key expanded once.

use aes::Aes128;
use aes::cipher::{Array, Block, BlockCipherEncrypt, KeyInit};
use cmac::{Cmac, Mac};
use des::{Des, TdesEde2};
use sm4::Sm4;

use crate::workloads::{Inputs, KEY, RECORD_LEN, Workload, field};

/// Does `workload` for one record after another, and appends the MACs to `macs`.
pub fn run(inputs: &Inputs, workload: Workload, macs: &mut Vec<u8>) {
    let triple_des = TdesEde2::new(&KEY.into());
    match workload {
        Workload::W1 => inputs.records(RECORD_LEN).for_each(|record| {
            let card_key = u128::from_ne_bytes(diversify(&triple_des, record));
            let folded = (card_key ^ card_key.rotate_left(64)).to_ne_bytes();
            let key = Des::new(&field(&folded, 0).into());
            macs.extend(short_mac(&key, &padded::<24>(&field::<22>(record, 16))));
        }),
        Workload::W2 => inputs.records(RECORD_LEN).for_each(|record| {
            let mut session = field(record, 8).into();
            TdesEde2::new(&diversify(&triple_des, record).into()).encrypt_block(&mut session);
            macs.extend(short_mac(&Des::new(&session), &padded::<24>(&field::<18>(record, 16))));
        }),
        Workload::W3 => {
            let master = Sm4::new(&KEY.into());
            inputs.records(RECORD_LEN).for_each(|record| {
                let key = Sm4::new(&diversify(&master, record).into());
                macs.extend(short_mac(&key, &padded::<32>(&field::<22>(record, 16))));
            });
        }
        Workload::W4 => {
            let des = Des::new(&field(&KEY, 0).into());
            inputs.records(255).for_each(|message| {
                let message = padded::<256>(message);
                let (most, last) = message.split_at(248);
                let mac = chain(&triple_des, chain(&des, Array::default(), most), last);
                macs.extend_from_slice(&mac);
            });
        }
        Workload::W5 => {
            let mut cmac = Cmac::<Aes128>::new(&KEY.into());
            inputs.records(271).for_each(|message| {
                cmac.update(message);
                macs.extend_from_slice(&cmac.finalize_reset().into_bytes());
            });
        }
    }
}

fn diversify(master: &impl BlockCipherEncrypt, record: &[u8]) -> [u8; 16] {
    let factor = u64::from_be_bytes(field(record, 0));
    let mut key = (u128::from(factor) << 64 | u128::from(!factor)).to_be_bytes();
    master.encrypt_blocks(Array::slice_as_chunks_mut(&mut key).0);
    key
}

fn padded<const N: usize>(message: &[u8]) -> [u8; N] {
    let mut blocks = [0; N];
    if let Some((start, [marker, ..])) = blocks.split_at_mut_checked(message.len()) {
        start.copy_from_slice(message);
        *marker = 0x80;
    }
    blocks
}

fn short_mac(cipher: &impl BlockCipherEncrypt, blocks: &[u8]) -> [u8; 4] {
    field(&chain(cipher, Array::default(), blocks), 0)
}

fn chain<C: BlockCipherEncrypt>(cipher: &C, mut state: Block<C>, blocks: &[u8]) -> Block<C> {
    for block in blocks.chunks_exact(state.len()) {
        state.iter_mut().zip(block).for_each(|(state, byte)| *state ^= byte);
        cipher.encrypt_block(&mut state);
    }
    state
}
