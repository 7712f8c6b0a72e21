//! Making the root key card, for which there is no key card to compute the channel.

use chipwire_crypto::{AnyKey, Cipher, Pin, fill_random};
use chipwire_gp_scp::{CardManager, Level, Options, PutKey, StaticKeys};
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
    match (is_sealed(&mut card, scheme).await?, is_installed) {
        (false, _) => install_and_seal(&mut card, scheme, keys, &contents).await?,
        (true, false) => return Err(Error::NotBlank(scheme.key_version)),
        (true, true) => {}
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

/// Whether the card lists keys of the scheme's version, which is the last step of sealing it.
async fn is_sealed(card: &mut impl Transport, scheme: &Scheme) -> Result<bool, Error> {
    contents::select_manager(card, scheme).await?;
    let keys = CardManager::new(card).card_data().await?.keys;
    Ok(keys.iter().any(|key| key.version == scheme.key_version))
}

async fn install_and_seal(
    card: &mut impl Transport,
    scheme: &Scheme,
    keys: &IssuingKeys,
    contents: &Contents,
) -> Result<(), Error> {
    let level = if scheme.channel == ChannelMode::Encrypted { Level::C_ENC } else { Level::C_MAC };
    let domain = contents::select_manager(card, scheme).await?;
    let options = Options::new().with_domain(domain).with_level(level);
    let [enc, mac, kek] = keys.factory.clone();
    let mut manager =
        CardManager::open(card, &StaticKeys::separate(enc, mac, kek), &options).await?;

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
