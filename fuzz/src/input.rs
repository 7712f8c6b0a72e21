//! Reading choices from an input, and writing them into a seed.

/// Ends a part. Unlike a length prefix, it stays right when a mutation makes a part longer.
const SEPARATOR: [u8; 3] = [0xF5, 0x5F, 0xE7];

/// The bytes that a target has not used yet. After the last come zeros.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a>(pub(crate) &'a [u8]);

impl<'a> Input<'a> {
    pub(crate) fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> [u8; N] {
        [(); N].map(|()| self.byte())
    }

    pub(crate) fn flag(&mut self) -> bool {
        self.byte() & 1 == 1
    }

    /// A number of two bytes.
    pub(crate) fn number(&mut self) -> usize {
        u16::from_be_bytes(self.array()).into()
    }

    pub(crate) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()].clone()
    }

    /// The bytes up to the next separator.
    pub(crate) fn part(&mut self) -> Self {
        let end = self.0.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        let (part, rest) = self.0.split_at(end.unwrap_or(self.0.len()));
        self.0 = rest.strip_prefix(&SEPARATOR).unwrap_or(rest);
        Self(part)
    }

    pub(crate) fn parts(mut self) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || (!self.0.is_empty()).then(|| self.part()))
    }
}

/// The input that has these [parts](Input::parts).
pub(crate) fn join(parts: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    parts.into_iter().flat_map(|part| part.into_iter().chain(SEPARATOR)).collect()
}

/// Like [`join`] for parts in hex, with `|` between them.
pub(crate) fn join_hex(parts: &str) -> Vec<u8> {
    join(parts.split('|').map(chipwire_testkit::bytes))
}

/// Every way to make one choice from each of these counts.
pub(crate) fn choices(counts: &[usize]) -> Vec<Vec<u8>> {
    counts.iter().fold(vec![Vec::new()], |made, &count| {
        let next = (0..=u8::MAX).take(count);
        next.flat_map(|next| made.iter().map(move |made| [made, &[next][..]].concat())).collect()
    })
}
