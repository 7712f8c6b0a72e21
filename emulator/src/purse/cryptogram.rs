//! The card's own reading of PBOC's cryptography. The host crates share none of it.

use chipwire_apdu::StatusWord;
use chipwire_crypto::{AnyKey, Cipher, Mac, Padding, TripleDes};
use zeroize::Zeroizing;

use super::{Sm4Session, Sm4TacKey};

/// Keys are checked when they are written, so no command should meet this.
fn unusable(_: chipwire_crypto::Error) -> StatusWord {
    StatusWord::REFERENCE_DATA_NOT_USABLE
}

/// The child of `parent` for one level of diversification.
pub(super) fn diversify(parent: &AnyKey, factor: [u8; 8]) -> Result<AnyKey, StatusWord> {
    let mut child = Zeroizing::new([factor, factor.map(|byte| !byte)]);
    parent.encrypt_ecb(child.as_flattened_mut()).map_err(unusable)?;
    parent.sibling(child.as_flattened()).map_err(unusable)
}

/// The key of one transaction. `tail` is `8000` online, and the end of the terminal's sequence
/// number offline.
pub(super) fn session_key(
    key: &AnyKey,
    rule: Sm4Session,
    [r0, r1, r2, r3]: [u8; 4],
    [c0, c1]: [u8; 2],
    [t0, t1]: [u8; 2],
) -> Result<AnyKey, StatusWord> {
    let input = [r0, r1, r2, r3, c0, c1, t0, t1];
    let (cipher, mut block) = match (key.cipher(), rule) {
        (Cipher::Sm4, Sm4Session::Complement) => return diversify(key, input),
        (Cipher::Sm4, Sm4Session::ZeroFilled) => {
            (Cipher::Sm4, Zeroizing::new([input, [0; 8]].concat()))
        }
        _ => (Cipher::Des, Zeroizing::new(input.to_vec())),
    };
    key.encrypt_ecb(&mut block).map_err(unusable)?;
    AnyKey::new(cipher, &block).map_err(unusable)
}

/// The key that makes TACs and the MAC of RELOAD PIN.
pub(super) fn folded(key: AnyKey, rule: Sm4TacKey) -> Result<AnyKey, StatusWord> {
    let (cipher, len) = match (key.cipher(), rule) {
        (Cipher::TripleDes, _) => (Cipher::Des, 8),
        (Cipher::Sm4, Sm4TacKey::FoldedTwice) => (Cipher::Sm4, 16),
        _ => return Ok(key),
    };
    let bytes = key.expose_secret().iter();
    let xor = bytes.clone().zip(bytes.cycle().skip(8)).map(|(left, right)| left ^ right);
    AnyKey::new(cipher, &Zeroizing::new(xor.take(len).collect::<Vec<_>>())).map_err(unusable)
}

/// A transaction's MAC or TAC.
pub(super) fn mac(key: &AnyKey, fields: &[&[u8]]) -> Mac {
    key.cbc_mac(fields).truncate(4)
}

/// The MAC of secure messaging, whose `iv` is filled with zeros.
pub(super) fn message_mac(
    key: &AnyKey,
    iv: &[u8],
    padding: Padding,
    parts: &[&[u8]],
) -> Result<Mac, StatusWord> {
    let Ok(key) = key.clone().into_typed::<TripleDes>() else {
        return Ok(key.cbc_mac_with(iv, padding, parts).map_err(unusable)?.truncate(4));
    };
    let mut block = [0; 8];
    block.get_mut(..iv.len()).ok_or(StatusWord::REFERENCE_DATA_NOT_USABLE)?.copy_from_slice(iv);
    Ok(key.retail_mac_with(block, padding, parts).truncate(4))
}

/// The data in `ciphertext`, which hides a length, the data and, unless they fill their last
/// block, padding. Some hosts pad even then.
pub(super) fn decrypt(key: &AnyKey, ciphertext: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let mut plain = Zeroizing::new(ciphertext.to_vec());
    key.decrypt_ecb(&mut plain).ok()?;
    let (&len, rest) = plain.split_first()?;
    let (data, padding) = rest.split_at_checked(len.into())?;
    let is_padding = padding.is_empty() || Padding::Method2.unpad(key.cipher(), padding) == Ok(&[]);
    is_padding.then(|| Zeroizing::new(data.to_vec()))
}
