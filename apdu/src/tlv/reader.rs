use super::{MAX_DEPTH, Tag, TlvError};

/// One data object, borrowed from the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tlv<'a> {
    tag: Tag,
    value: &'a [u8],
    encoded: &'a [u8],
    depth: usize,
}

impl<'a> Tlv<'a> {
    /// The object's tag.
    pub fn tag(&self) -> Tag {
        self.tag
    }

    /// The object's value.
    pub fn value(&self) -> &'a [u8] {
        self.value
    }

    /// Tag, length and value exactly as they were read, as a signature or MAC covers them.
    pub fn encoded(&self) -> &'a [u8] {
        self.encoded
    }

    /// The number of objects around this one.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Reads the value as objects, even if the tag is primitive: cards nest under such tags too.
    pub fn children(&self) -> Reader<'a> {
        Reader { rest: self.value, depth: self.depth + 1 }
    }
}

/// The objects that stand side by side in some bytes. It ends after the first error.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a> {
    rest: &'a [u8],
    depth: usize,
}

impl<'a> Reader<'a> {
    /// Reads the outermost objects of `bytes`.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, depth: 0 }
    }

    /// The bytes that have not been read.
    pub fn remainder(&self) -> &'a [u8] {
        self.rest
    }

    /// The first of these objects with `tag`. What follows it is not looked at.
    pub fn get(mut self, tag: u32) -> Result<Option<Tlv<'a>>, TlvError> {
        self.find(|object| object.map_or(true, |object| object.tag == Tag(tag))).transpose()
    }

    /// Visits these objects and all that constructed ones hold, each parent before its children.
    pub fn walk(self) -> Walk<'a> {
        Walk { current: self, parents: [&[]; MAX_DEPTH], top: self.depth }
    }

    fn read(&mut self, bytes: &'a [u8]) -> Result<Tlv<'a>, TlvError> {
        if self.depth >= MAX_DEPTH {
            return Err(TlvError::TooDeep);
        }
        let (tag, rest) = read_tag(bytes)?;
        let (announced, rest) = read_length(rest)?;
        let (value, rest) = rest.split_at_checked(announced).ok_or(TlvError::TruncatedValue {
            tag,
            announced,
            found: rest.len(),
        })?;
        self.rest = rest;
        let encoded = bytes.get(..bytes.len() - rest.len()).unwrap_or_default();
        Ok(Tlv { tag, value, encoded, depth: self.depth })
    }
}

impl<'a> Iterator for Reader<'a> {
    type Item = Result<Tlv<'a>, TlvError>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut bytes = core::mem::take(&mut self.rest);
        while let &[padding @ (0x00 | 0xFF), ..] = bytes
            && !starts_with_private_tag(bytes)
        {
            let run = bytes.iter().take_while(|&&byte| byte == padding).count();
            bytes = bytes.get(run..).unwrap_or_default();
        }
        (!bytes.is_empty()).then(|| self.read(bytes))
    }
}

/// `FF` is padding on older cards, and the start of a tag on newer ones (`FF21`, `FF8101`). A lone
/// one is taken for a tag when a whole object follows from there.
fn starts_with_private_tag(bytes: &[u8]) -> bool {
    matches!(bytes, [0xFF, 0x01..=0xFE, ..]) && Reader::new(&[]).read(bytes).is_ok()
}

/// Every object of a tree, depth first. See [`Reader::walk`].
#[derive(Clone, Debug)]
pub struct Walk<'a> {
    current: Reader<'a>,
    /// For each depth above the current one, the bytes left to read there.
    parents: [&'a [u8]; MAX_DEPTH],
    top: usize,
}

impl<'a> Iterator for Walk<'a> {
    type Item = Result<Tlv<'a>, TlvError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.current.next() {
                Some(Ok(object)) => {
                    if object.tag.is_constructed() {
                        *self.parents.get_mut(object.depth)? = self.current.rest;
                        self.current = object.children();
                    }
                    return Some(Ok(object));
                }
                Some(Err(error)) => {
                    self.top = self.current.depth;
                    return Some(Err(error));
                }
                None if self.current.depth == self.top => return None,
                None => {
                    let depth = self.current.depth - 1;
                    self.current = Reader { rest: self.parents.get(depth)?, depth };
                }
            }
        }
    }
}

/// The value at the end of a path of tags, each inside the one before it.
pub fn find<'a>(bytes: &'a [u8], path: &[u32]) -> Result<Option<&'a [u8]>, TlvError> {
    let mut level = Reader::new(bytes);
    for &tag in path {
        match level.get(tag)? {
            Some(object) => level = object.children(),
            None => return Ok(None),
        }
    }
    Ok(Some(level.rest))
}

/// Splits a BER length from the bytes that follow it.
pub fn read_length(bytes: &[u8]) -> Result<(usize, &[u8]), TlvError> {
    let (&first, rest) = bytes.split_first().ok_or(TlvError::TruncatedHeader)?;
    let count = match first {
        0x00..=0x7F => return Ok((first.into(), rest)),
        0x81..=0x84 => usize::from(first & 0x7F),
        _ => return Err(TlvError::BadLength(first)),
    };
    let (digits, rest) = rest.split_at_checked(count).ok_or(TlvError::TruncatedHeader)?;
    Ok((digits.iter().fold(0, |length, &digit| length << 8 | usize::from(digit)), rest))
}

fn read_tag(bytes: &[u8]) -> Result<(Tag, &[u8]), TlvError> {
    let (&first, mut rest) = bytes.split_first().ok_or(TlvError::TruncatedHeader)?;
    let mut tag = u32::from(first);
    let mut more = first & 0x1F == 0x1F;
    while more {
        let &byte = rest.split_off_first().ok_or(TlvError::TruncatedHeader)?;
        tag = tag.checked_mul(0x100).ok_or(TlvError::TagTooLong)? | u32::from(byte);
        more = byte & 0x80 != 0;
    }
    Ok((Tag(tag), rest))
}
