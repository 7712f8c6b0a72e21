use alloc::vec::Vec;

use x509_cert::der::pem::Base64Decoder;
use zeroize::Zeroizing;

use super::credential;
use crate::Error;

/// The joined contents of the PEM blocks whose label ends in `label`. Other bytes pass as they are.
pub(super) fn decode(bytes: &[u8], label: &str) -> Result<Zeroizing<Vec<u8>>, Error> {
    const BEGIN: &str = "-----BEGIN ";
    #[cfg(feature = "std")]
    let text = chipwire_text::decode(bytes).ok().map(Zeroizing::new);
    #[cfg(not(feature = "std"))]
    let text = core::str::from_utf8(bytes).ok();
    let Some(text) = text.filter(|text| text.contains(BEGIN)) else {
        return Ok(Zeroizing::new(bytes.to_vec()));
    };

    let mut der = Zeroizing::new(Vec::with_capacity(bytes.len()));
    let damaged = || credential("a PEM block is truncated or damaged");
    for block in text.split(BEGIN).skip(1) {
        let (found, rest) = block.split_once("-----").ok_or_else(damaged)?;
        let (body, _) = rest.split_once("-----END ").ok_or_else(damaged)?;
        if found.starts_with("ENCRYPTED") || body.contains("ENCRYPTED\n") {
            return Err(credential("the key is encrypted; decrypt it first"));
        }
        if found.ends_with(label) {
            let mut base64 = Zeroizing::new(Vec::with_capacity(body.len()));
            base64.extend(body.bytes().filter(|byte| !byte.is_ascii_whitespace()));
            let mut decoder = Base64Decoder::new(&base64).map_err(|_| damaged())?;
            decoder.decode_to_end(&mut der).map_err(|_| damaged())?;
        }
    }
    Ok(der)
}
