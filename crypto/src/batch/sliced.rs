//! Keys in columns, and the way of data into the kernels and out again.
//!
//! [`Keys`](super::Keys) has checked every count and length.

use alloc::vec::Vec;
use core::{array, hint, slice};

use super::column::{Column, LANES};
use super::kernel::{Job, Kernels, Mode, RoundKeys};
use crate::Cipher;

/// The most columns of a message that go to a kernel at once, so that they stay in the cache.
const WINDOW: usize = 4;

/// A batch of DES, 3DES or SM4 keys, in the form that their kernel takes.
pub(super) struct Sliced {
    kernels: &'static Kernels,
    cipher: Cipher,
    /// The number of columns that the keys of a group take.
    width: usize,
    columns: Vec<Column>,
    /// Whether all keys are the same, and only one group is kept.
    shared: bool,
}

impl Sliced {
    pub(super) fn repeat(kernels: &'static Kernels, cipher: Cipher, key: &[u8]) -> Self {
        let width = key.len() / 8;
        let mut columns = Column::zeros(width);
        for (column, word) in columns.iter_mut().zip(key.as_chunks().0) {
            column.lanes_mut().fill(u64::from_le_bytes(*word));
        }
        kernels.convert(cipher, &mut columns);
        Self { kernels, cipher, width, columns, shared: true }
    }

    /// The keys that lie one after another in `keys`, with `key_len` bytes each.
    pub(super) fn new(
        kernels: &'static Kernels,
        cipher: Cipher,
        keys: &[u8],
        key_len: usize,
    ) -> Self {
        let width = key_len / 8;
        let groups = keys.chunks(LANES * key_len);
        let mut columns = Column::zeros(groups.len() * width);
        for (group, keys) in columns.chunks_mut(width).zip(groups) {
            gather(group, keys);
            kernels.convert(cipher, group);
        }
        Self { kernels, cipher, width, columns, shared: false }
    }

    /// The keys of `cipher` that are the encryptions of `inputs`, of `key_len` bytes each.
    pub(super) fn derive(&self, cipher: Cipher, inputs: &[u8], key_len: usize) -> Self {
        let mut children = Self::new(self.kernels, self.cipher, inputs, key_len);
        let round_keys = &mut RoundKeys::new(self.shared);
        let groups =
            children.columns.chunks_mut(children.width).zip(inputs.chunks(LANES * key_len));
        for ((blocks, inputs), key) in groups.zip(self.groups()) {
            let lanes = inputs.len() / key_len;
            self.run(Job { mode: Mode::Encrypt, key, blocks, lanes, round_keys });
        }
        children.into_cipher(cipher)
    }

    /// The DES keys that are the XOR of the two columns of these.
    pub(super) fn xor_halves(&self) -> Self {
        let mut columns = Column::zeros(self.columns.len() / 2);
        for (sum, halves) in columns.iter_mut().zip(self.columns.chunks(2)) {
            halves.iter().for_each(|half| sum.xor(half));
        }
        Self { width: 1, columns, ..*self }.into_cipher(Cipher::Des)
    }

    fn into_cipher(mut self, cipher: Cipher) -> Self {
        if self.kernels.is_sliced(cipher) != self.kernels.is_sliced(self.cipher) {
            self.columns.iter_mut().for_each(self.kernels.transpose);
        }
        Self { cipher, ..self }
    }

    /// Writes the keys one after another.
    pub(super) fn expose(&self, output: &mut [u8]) {
        let mut plain = Column::zeros(self.width);
        for (output, key) in output.chunks_mut(LANES * 8 * self.width).zip(self.groups()) {
            copy(&mut plain, key);
            self.kernels.convert(self.cipher, &mut plain);
            scatter(&plain, output);
        }
    }

    /// Runs ECB over `data`, which has `len` bytes for each key.
    pub(super) fn ecb(&self, mode: Mode, data: &mut [u8], len: usize) {
        let blocks = &mut Column::zeros(len / 8);
        let round_keys = &mut RoundKeys::new(self.shared);
        for (data, key) in data.chunks_mut(LANES * len).zip(self.groups()) {
            gather(blocks, data);
            self.kernels.convert(self.cipher, blocks);
            self.run(Job { mode, key, blocks, lanes: data.len() / len, round_keys });
            self.kernels.convert(self.cipher, blocks);
            scatter(blocks, data);
        }
    }

    /// The first 8 bytes of each message's CBC-MAC, or of its retail MAC, go to `emit` by group.
    pub(super) fn macs<M: AsRef<[u8]>>(
        &self,
        messages: &[M],
        retail: bool,
        mut emit: impl FnMut(&[u64]),
    ) {
        let mut chain = Chain::new(self, retail);
        for (messages, key) in messages.chunks(LANES).zip(self.groups()) {
            emit(chain.run(key, messages.len(), &|offset, window, lens| {
                let [a, b, c, d] = window.each_mut().map(Column::lanes_mut);
                let lanes = a.iter_mut().zip(b).zip(c).zip(d).zip(lens);
                let (mut shortest, mut longest) = (usize::MAX, 0);
                for (((((a, b), c), d), len), message) in lanes.zip(messages) {
                    let message = message.as_ref();
                    [*a, *b, *c, *d] = padded_words(message, offset);
                    *len = message.len();
                    (shortest, longest) = (shortest.min(*len), longest.max(*len));
                }
                (shortest, longest)
            }));
        }
    }

    /// The key of each group.
    fn groups(&self) -> impl Iterator<Item = &[Column]> {
        self.columns.chunks(self.width).cycle()
    }

    fn run(&self, job: Job<'_>) {
        self.kernels.run(self.cipher, job);
    }
}

/// Fills a window from an offset in each message of a group, and notes each one's length. Returns
/// the least and the greatest.
type Read<'a> = &'a dyn Fn(usize, &mut [Column; WINDOW], &mut [usize; LANES]) -> (usize, usize);

/// Computes MACs with padding method 2, group after group.
struct Chain<'a> {
    keys: &'a Sliced,
    retail: bool,
    /// The MACs, the last block of the window before, and the window.
    buffer: Vec<Column>,
    round_keys: RoundKeys,
}

impl<'a> Chain<'a> {
    fn new(keys: &'a Sliced, retail: bool) -> Self {
        let buffer = Column::zeros(1 + keys.cipher.block_len() / 8 + WINDOW);
        Self { keys, retail, buffer, round_keys: RoundKeys::new(keys.shared) }
    }

    /// The MACs of a group. All lanes run to the end of the longest message, and each is read off
    /// where its own ends.
    fn run(&mut self, key: &[Column], lanes: usize, read: Read<'_>) -> &[u64] {
        let Self { keys, retail, buffer, round_keys } = self;
        let Some(([macs, carried @ ..], window)) = buffer.split_last_chunk_mut() else {
            return &[];
        };
        let block_len = keys.cipher.block_len();
        let (chain_key, other_keys) = key.split_at(if *retail { 1 } else { key.len() });
        let convert = |columns: &mut [Column]| keys.kernels.convert(keys.cipher, columns);

        let mut lens = [0; LANES];
        for start in (0..).step_by(8 * WINDOW) {
            let (shortest, longest) = read(start, window, &mut lens);
            let left = (longest + 1).next_multiple_of(block_len).saturating_sub(start) / 8;
            let (blocks, _) = window.split_at_mut(left.min(WINDOW));
            convert(blocks);
            if start > 0 {
                blocks.iter_mut().zip(&*carried).for_each(|(column, last)| column.xor(last));
            }
            keys.run(Job { mode: Mode::Chain, key: chain_key, blocks, lanes, round_keys });
            if left > WINDOW {
                copy(carried, blocks.split_at(WINDOW - carried.len()).1);
            }
            for (column, offset) in blocks.iter_mut().zip((start..).step_by(8)) {
                // A lane's last block is the last that starts within its message.
                if offset % block_len != 0 || offset + block_len <= shortest {
                    continue;
                }
                convert(slice::from_mut(column));
                if offset <= shortest {
                    macs.0 = column.0;
                    continue;
                }
                for ((mac, block), len) in
                    macs.lanes_mut().iter_mut().zip(column.lanes()).zip(&lens)
                {
                    *mac = hint::select_unpredictable(offset <= *len, *block, *mac);
                }
            }
            if left <= WINDOW {
                break;
            }
        }

        if let [second, third @ ..] = other_keys {
            let blocks = slice::from_mut(macs);
            let third = if third.is_empty() { chain_key } else { third };
            convert(blocks);
            keys.run(Job {
                mode: Mode::Decrypt,
                key: slice::from_ref(second),
                blocks,
                lanes,
                round_keys,
            });
            keys.run(Job { mode: Mode::Encrypt, key: third, blocks, lanes, round_keys });
            convert(blocks);
        }
        macs.lanes().get(..lanes).unwrap_or_default()
    }
}

/// The `N` little-endian words at `offset` of `message` followed by `80` and zeros.
#[inline(always)]
pub(super) fn padded_words<const N: usize>(message: &[u8], offset: usize) -> [u64; N] {
    let (Some(rest), Some(end)) = (message.get(offset..), message.last_chunk()) else {
        return few_words(message, offset);
    };
    let (whole, tail) = rest.as_chunks();
    if let Some(words) = whole.first_chunk() {
        return words.map(u64::from_le_bytes);
    }
    let last = (u64::from_le_bytes(*end) >> 8 | 0x80 << 56) >> (56 - 8 * tail.len());
    array::from_fn(|place| match whole.get(place) {
        Some(bytes) => u64::from_le_bytes(*bytes),
        None if place == whole.len() => last,
        None => 0,
    })
}

/// [`padded_words`] when the message is shorter than a word, or has ended.
#[inline(always)]
fn few_words<const N: usize>(message: &[u8], offset: usize) -> [u64; N] {
    #[cold]
    fn only_word(bytes: &[u8]) -> u64 {
        bytes.iter().rfold(0x80, |word, &byte| word << 8 | u64::from(byte))
    }
    let first = message.get(offset..).map_or(0, only_word);
    array::from_fn(|place| if place == 0 { first } else { 0 })
}

fn copy(to: &mut [Column], from: &[Column]) {
    to.iter_mut().zip(from).for_each(|(to, from)| to.0 = from.0);
}

/// Fills plain columns from rows of as many words.
fn gather(columns: &mut [Column], rows: &[u8]) {
    let width = columns.len();
    for (place, column) in columns.iter_mut().enumerate() {
        for (lane, row) in column.lanes_mut().iter_mut().zip(rows.as_chunks().0.chunks_exact(width))
        {
            *lane = row.get(place).copied().map_or(0, u64::from_le_bytes);
        }
    }
}

/// Undoes [`gather`].
fn scatter(columns: &[Column], rows: &mut [u8]) {
    for (place, column) in columns.iter().enumerate() {
        let words = rows.as_chunks_mut().0.iter_mut().skip(place).step_by(columns.len());
        words.zip(column.lanes()).for_each(|(word, lane)| *word = lane.to_le_bytes());
    }
}
