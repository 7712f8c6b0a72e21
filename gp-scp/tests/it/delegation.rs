//! Supplementary domains, DAP blocks, tokens and receipts, against the emulator.

use chipwire_apdu::Aid;
use chipwire_crypto::{AnyKey, Cipher};
use chipwire_emulator::gp::Profile;
use chipwire_gp_scp::delegation::{Receipt, sign};
use chipwire_gp_scp::{
    Delete, Domain, Error, HashAlgorithm, Install, Kind, LifeCycle, Load, Options, Privileges,
    PutKey, StaticKeys, WrappedKey,
};
use chipwire_testkit::bytes;

use crate::bench::{APPLET, Manager, PACKAGE, Wire, refusal, sample};

const PROVIDER: Aid = Aid::from_array(*b"provider");

fn key(cipher: Cipher, first: u8) -> AnyKey {
    AnyKey::new(cipher, &(first..first + 16).collect::<Vec<_>>()).unwrap()
}

fn cards() -> [(Wire, Cipher); 2] {
    [(Wire::to(&Profile::scp02()), Cipher::TripleDes), (Wire::to(&Profile::scp03()), Cipher::Aes)]
}

async fn add_keys(manager: &mut Manager<'_>, version: u8, keys: &[AnyKey]) {
    let mut wrapped = Vec::new();
    for key in keys {
        wrapped.push(WrappedKey::wrap(key, manager.session().dek().unwrap()).await.unwrap());
    }
    manager.put_key(&PutKey::new(version, wrapped)).await.unwrap();
}

async fn open_provider<'a>(card: &'a mut Wire, keys: &StaticKeys) -> Manager<'a> {
    let domain = Domain::select(card, PROVIDER).await.unwrap();
    card.open_with(keys, &Options::new().with_domain(domain)).await.unwrap()
}

/// Makes the provider's domain, and gives it keys of its own.
async fn provider(card: &mut Wire, cipher: Cipher, privileges: Privileges) -> Manager<'_> {
    let create = Install::security_domain(PROVIDER, privileges);
    card.open(&Options::new()).await.install(&create).await.unwrap();
    let own = [(); 3].map(|()| key(cipher, 0x10));
    add_keys(&mut open_provider(card, &StaticKeys::test_keys()).await, 0x01, &own).await;
    open_provider(card, &StaticKeys::single(key(cipher, 0x10))).await
}

#[tokio::test]
async fn an_application_is_extradited_to_a_supplementary_domain() {
    for (mut card, cipher) in cards() {
        provider(&mut card, cipher, Privileges::NONE).await;
        let mut issuer = card.open(&Options::new()).await;
        issuer.load(&Load::new(&sample()), |_, _| {}).await.unwrap();
        issuer.install(&Install::new(PACKAGE, APPLET)).await.unwrap();
        issuer.install(&Install::extradition(APPLET, PROVIDER)).await.unwrap();

        let registry = issuer.list().await.unwrap();
        let domain = registry.get(PROVIDER).unwrap();
        assert_eq!(
            (domain.kind, domain.life_cycle),
            (Kind::SecurityDomain, LifeCycle::PERSONALIZED)
        );
        assert_eq!(registry.get(APPLET).unwrap().domain, Some(PROVIDER));
    }
}

#[tokio::test]
async fn a_domain_verifies_the_dap_block() {
    for (mut card, cipher) in cards() {
        let (file, dap_key) = (sample(), key(cipher, 0x30));
        let mut domain = provider(&mut card, cipher, Privileges::DAP_VERIFICATION).await;
        add_keys(&mut domain, 0x73, std::slice::from_ref(&dap_key)).await;

        let mut issuer = card.open(&Options::new()).await;
        for algorithm in [
            HashAlgorithm::Sha1,
            HashAlgorithm::Sha256,
            HashAlgorithm::Sha384,
            HashAlgorithm::Sha512,
        ] {
            let load = Load::new(&file).with_domain(PROVIDER).with_hash(algorithm);
            let signed =
                |key: &AnyKey| load.clone().with_dap(PROVIDER, &sign(key, &file.hash(algorithm)));
            refusal(issuer.load(&load, |_, _| {}).await);
            refusal(issuer.load(&signed(&key(cipher, 0x40)), |_, _| {}).await);
            issuer.load(&signed(&dap_key), |_, _| {}).await.unwrap();
            issuer.delete(&Delete::new(PACKAGE)).await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_delegated_domain_needs_tokens_and_returns_receipts() {
    for (mut card, cipher) in cards() {
        let (token_key, receipt_key) = (key(cipher, 0x50), key(cipher, 0x70));
        let mut issuer = card.open(&Options::new()).await;
        add_keys(&mut issuer, 0x70, std::slice::from_ref(&token_key)).await;
        add_keys(&mut issuer, 0x71, std::slice::from_ref(&receipt_key)).await;
        let mut domain = provider(&mut card, cipher, Privileges::DELEGATED_MANAGEMENT).await;

        let mut counter = None;
        let mut check = |receipt: Option<Receipt>, subject: Vec<u8>| {
            let receipt = receipt.unwrap();
            receipt.verify(&receipt_key, &subject).unwrap();
            assert!(matches!(receipt.verify(&token_key, &subject), Err(Error::Receipt)));
            assert!(counter.replace(receipt.counter()) < counter);
        };

        let file = sample();
        let load = Load::new(&file).with_hash(HashAlgorithm::Sha256);
        refusal(domain.load(&load, |_, _| {}).await);
        let signed = |key: &AnyKey| load.clone().with_token(sign(key, &load.token_message()));
        refusal(domain.load(&signed(&receipt_key), |_, _| {}).await);
        check(
            domain.load(&signed(&token_key), |_, _| {}).await.unwrap(),
            load.receipt_subject(PROVIDER),
        );

        for install in [
            Install::new(PACKAGE, APPLET).with_selectable(false),
            Install::make_selectable(APPLET).with_package(PACKAGE),
            Install::registry_update(APPLET).with_privileges(Privileges::CVM_MANAGEMENT),
        ] {
            refusal(domain.install(&install).await);
            let signed = install.clone().with_token(sign(&token_key, &install.token_message()));
            check(domain.install(&signed).await.unwrap(), install.receipt_subject(PROVIDER));
        }

        let extradition = Install::extradition(APPLET, Domain::CARD_MANAGER);
        let token = sign(&token_key, &extradition.token_message());
        let subject = extradition.receipt_subject(PROVIDER);
        let second = Install::new(PACKAGE, APPLET).with_instance(Aid::from_array(*b"second"));
        check(domain.install(&extradition.with_token(token)).await.unwrap(), subject);
        let signed = second.clone().with_token(sign(&token_key, &second.token_message()));
        check(domain.install(&signed).await.unwrap(), second.receipt_subject(PROVIDER));

        let delete = Delete::new(second.application());
        let signed = delete.clone().with_token(sign(&token_key, &delete.token_message()));
        check(domain.delete(&signed).await.unwrap(), delete.receipt_subject());
    }
}

#[test]
fn a_receipt_is_read_with_or_without_its_outer_length() {
    let inner = "08010203040506070802000703AABBCC";
    let receipt = Receipt::parse(&bytes(inner)).unwrap();
    assert_eq!((receipt.counter(), receipt.card_unique_data()), (7, &[0xAA, 0xBB, 0xCC][..]));
    assert_eq!(Receipt::parse(&bytes(&format!("10{inner}"))), Some(receipt));
    let unsigned = Receipt::parse(&bytes("080002000703AABBCC")).unwrap();
    assert!(unsigned.verify(&key(Cipher::Aes, 0), &[]).is_err());
    assert_eq!((Receipt::parse(&[0]), Receipt::parse(&[])), (None, None));
}
