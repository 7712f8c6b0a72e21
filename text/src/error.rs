use std::io;

/// A file that cannot be read as text. The message leaves the file's name to the caller.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file cannot be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file has more bytes than this limit.
    #[error("the file is larger than the limit of {}", size(*.0))]
    TooLarge(u64),
    /// The bytes are not text in any encoding that is read.
    #[error("this is not text in UTF-8, UTF-16 or GBK; save it as UTF-8")]
    NotText,
}

fn size(bytes: u64) -> String {
    match bytes.trailing_zeros() {
        20.. => format!("{} MiB", bytes >> 20),
        10.. => format!("{} KiB", bytes >> 10),
        _ => format!("{bytes} bytes"),
    }
}
