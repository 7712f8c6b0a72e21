use std::time::{SystemTime, UNIX_EPOCH};

use chipwire_transport::Transport;

use super::{AUTHORITY_KEY_ID, Handshake, Options, PrivateKey};
use crate::card_data::KeyInfo;
use crate::{CardManager, Domain, Error, Secured};

impl<T: Transport> Secured<T> {
    /// Opens SCP11 with the application that is selected on `inner`.
    ///
    /// The card's chain is verified, at the system's time, before the host presents anything.
    pub async fn open_scp11(mut inner: T, options: &Options) -> Result<Self, Error> {
        options.check()?;
        let options = with_key_versions(&mut inner, options.clone()).await?;
        let answer = match Handshake::certificate_request(&options) {
            Some(request) => Some(inner.exchange(&request).await?),
            None => None,
        };
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let handshake = Handshake::begin(&options, answer.as_ref(), now)?;
        let static_secret = match options.host() {
            Some(host) => Some(host.key.agree(handshake.card_key()).await?),
            None => None,
        };

        let card_limit = options.domain.as_ref().map_or(usize::MAX, Domain::max_data);
        for command in handshake.host_certificates(inner.link().max_data.min(card_limit)) {
            let refused =
                "the card does not accept the host's certificate under that authority key";
            inner
                .exchange(&command)
                .await?
                .success(&command)
                .map_err(|r| r.with_meaning(refused))?;
        }
        let ephemeral = PrivateKey::generate(handshake.card_key().curve())?;
        let (agreement, command) = handshake.agree(ephemeral);
        let response = inner.exchange(&command).await?;
        let session = agreement.finish(&response, static_secret.as_deref().map(Vec::as_slice))?;
        Ok(Self::new(inner, session))
    }
}

/// Fills in the key versions that the options leave to the card. Without a hint they are 01.
async fn with_key_versions(card: impl Transport, mut options: Options) -> Result<Options, Error> {
    if options.key_version == 0 {
        let template = CardManager::new(card).get_data(0xE0).await?.unwrap_or_default();
        let keys = KeyInfo::parse_all(&template);
        let version = |id| keys.iter().find(|key| key.id == id).map(|key| key.version);
        options.key_version = version(options.key_id()).unwrap_or(0x01);
        let authority = version(AUTHORITY_KEY_ID).map(|version| (AUTHORITY_KEY_ID, version));
        options.authority = options.authority.or(authority);
    }
    Ok(options)
}
