//! Making the root key card, for which there is no key card to compute the channel.

use chipwire_crypto::{AnyKey, Cipher, Pin, fill_random};
use chipwire_gp_scp::Error::WrongKey;
use chipwire_gp_scp::{CardManager, Level, Options, PutKey, Secured, StaticKeys};
use chipwire_keysys::hierarchy::KeyCode;
use chipwire_transport::Transport;
use zeroize::Zeroizing;

use super::contents::{self, Contents};
use crate::{ChannelMode, Error, IssuingKeys, KeyCard, KeyCardKind, Scheme};

/// Makes `card` the root key card of `scheme`, and returns the keys whose factors it was given.
///
/// The card draws the system root, which cannot be copied or backed up. Its manager gets random
/// keys that are kept nowhere, so that nobody can delete the root or install an applet beside it.
///
/// Run it again to finish an interrupted card, or to add the factors of a new application. The card
/// keeps each factor that it has, and does not tell whether that is the scheme's.
pub async fn make_root_card(
    mut card: impl Transport,
    scheme: &Scheme,
    keys: &IssuingKeys,
    pin: &Pin,
) -> Result<Vec<KeyCode>, Error> {
    let contents = Contents::key_card(scheme, KeyCardKind::Root, keys, pin)?;
    let is_installed = KeyCardKind::Root.is_in(&mut card).await?;
    if is_installed {
        // Nothing on a root key card changes without its PIN.
        KeyCard::open(&mut card, KeyCardKind::Root, pin.clone()).await?;
    }
    match open_unsealed(&mut card, scheme, keys).await? {
        Some(manager) => install_and_seal(manager, scheme, &contents).await?,
        None if is_installed => {}
        None => return Err(Error::NotBlank(scheme.key_version)),
    }

    let mut root = KeyCard::open(card, KeyCardKind::Root, pin.clone()).await?;
    let mut added = Vec::new();
    for (code, factor) in scheme.keys() {
        if root.import_factor(code, &factor).await? {
            added.push(code);
        }
    }
    Ok(added)
}

/// A channel with the factory keys, unless the card has keys of the scheme's version: giving it
/// those is the last step of sealing it.
async fn open_unsealed<T: Transport>(
    mut card: T,
    scheme: &Scheme,
    keys: &IssuingKeys,
) -> Result<Option<CardManager<Secured<T>>>, Error> {
    let domain = contents::select_manager(&mut card, scheme).await?;
    let listed = CardManager::new(&mut card).card_data().await?.keys;
    if listed.iter().any(|key| key.version == scheme.key_version) {
        return Ok(None);
    }
    // A card that does not list its keys names their version in the handshake.
    let level = if scheme.channel == ChannelMode::Encrypted { Level::C_ENC } else { Level::C_MAC };
    let options = Options::new().with_domain(domain).with_level(level);
    let [enc, mac, kek] = keys.factory.clone();
    match CardManager::open(card, &StaticKeys::separate(enc, mac, kek), &options).await {
        Ok(manager) if manager.get_ref().session().key_version() == scheme.key_version => {
            Err(Error::NotBlank(scheme.key_version))
        }
        Err(WrongKey { key_version, .. }) if key_version == scheme.key_version => Ok(None),
        opened => Ok(Some(opened?)),
    }
}

async fn install_and_seal(
    mut manager: CardManager<Secured<impl Transport>>,
    scheme: &Scheme,
    contents: &Contents,
) -> Result<(), Error> {
    contents.put_on(&mut manager).await?;
    contents::make_secured(&mut manager).await?;
    let random = [random_key()?, random_key()?, random_key()?];
    let put_key = PutKey::replacing(manager.get_ref().session(), &random).await?;
    Ok(manager.put_key(&put_key.with_version(scheme.key_version)).await?)
}

fn random_key() -> Result<AnyKey, Error> {
    let mut bytes = Zeroizing::new([0; 16]);
    fill_random(&mut *bytes)?;
    Ok(AnyKey::new(Cipher::TripleDes, &*bytes)?)
}
