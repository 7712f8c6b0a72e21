//! GlobalPlatform: every secure channel, and card management inside it.

use std::sync::LazyLock;

use chipwire_apdu::{Aid, StatusWord, iso7816};
use chipwire_crypto::{AnyKey, Cipher};
use chipwire_gp_scp::delegation::sign;
use chipwire_gp_scp::scp11::{self, Certificate, Curve, Host, PrivateKey, Trust};
use chipwire_gp_scp::{
    CardManager, Delete, Dgi, Domain, Error, HashAlgorithm, Install, Level, LifeCycle, Load,
    LoadFile, Options, Privileges, PutKey, Secured, SetStatus, StaticKeys, StoreData, WrappedKey,
};
use chipwire_transport::{Event, Observer, Traced, Transport};

use crate::card::Step;
use crate::input::{Input, choices};
use crate::specimen::{CAP, CREDENTIALS, Specimen, master_key};
use crate::wire::{Socket, Wire};
use crate::{now, shown};

const PROVIDER: Aid = Aid::from_array(*b"provider");
const TOKEN_KEY: u8 = 0x70;
const RECEIPT_KEY: u8 = 0x71;
const DAP_KEY: u8 = 0x73;

static FILE: LazyLock<LoadFile> = LazyLock::new(|| LoadFile::parse(CAP).unwrap());

pub(crate) fn run(input: &[u8]) {
    super::play(flow, input);
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    super::seeds(flow, flows())
}

/// A card, a variant of its channel, and a job. Key agreement is slow, so SCP11 gets few jobs.
pub(super) fn flows() -> Vec<Vec<u8>> {
    let mut flows = choices(&[Specimen::MANAGERS.len(), 3, 4]);
    flows.retain(|flow| flow[1] == flow[2] % 3 && (flow[0] < 5 || flow[2] < 3));
    flows
}

/// Opens a channel with the selected domain. Variant 2 is the one with MACs on responses.
pub(crate) async fn open<T: Transport>(
    card: T,
    specimen: Specimen,
    variant: u8,
    domain: Option<Domain>,
) -> Result<Secured<T>, Error> {
    static HOST: LazyLock<(Trust, Host)> = LazyLock::new(|| {
        let chain = Certificate::parse_chain(&CREDENTIALS.host_certificates().concat()).unwrap();
        let key = PrivateKey::parse(Curve::P256, CREDENTIALS.host_key().expose_secret()).unwrap();
        (Trust::parse(CREDENTIALS.trust_anchor()).unwrap(), Host::new(key, chain).unwrap())
    });
    let level = match (specimen, variant % 3) {
        (Specimen::Scp11, variant) => {
            let (trust, host) = HOST.clone();
            let options = match variant {
                0 => scp11::Options::b(trust),
                1 => scp11::Options::a(trust, host),
                _ => scp11::Options::c(trust, host),
            };
            return Secured::open_scp11(card, &options).await;
        }
        (_, 0) => Level::C_MAC,
        (Specimen::Scp02, 2) => Level::C_ENC_R_MAC,
        (Specimen::Scp03 | Specimen::Scp03S16, 2) => Level::FULL,
        _ => Level::C_ENC,
    };
    let options = Options::new().with_level(level).with_s16(specimen == Specimen::Scp03S16);
    let options = domain.into_iter().fold(options, Options::with_domain);
    Secured::open(card, &StaticKeys::test_keys(), &options).await
}

/// Notes commands before they are protected.
struct Notes(Socket);

impl Observer for Notes {
    fn observe(&mut self, event: Event<'_>) {
        if let Event::Command(command) = event {
            self.0.slot().recording.plain_steps.push(Step::Secured(command.clone()));
        }
    }
}

type Manager = CardManager<Traced<Secured<Box<dyn Transport>>, Notes>>;

struct Job {
    socket: Socket,
    specimen: Specimen,
    variant: u8,
}

pub(super) fn flow(mut choices: Input<'_>, wire: &mut Wire) {
    let (specimen, variant) = (choices.pick(&Specimen::MANAGERS), choices.byte() % 3);
    let job = Job { socket: wire.insert(specimen), specimen, variant };
    let outcome = match choices.byte() % 4 {
        0 => now(job.inspect()),
        1 => now(job.manage_content()),
        2 => now(job.personalise()),
        _ => now(job.delegate()),
    };
    // What SCP11 lets a host do depends on the variant.
    match specimen {
        Specimen::Scp11 => shown(outcome),
        _ => wire.expect(outcome),
    };
    // A card counts wrong cryptograms, and locks itself after a few.
    assert!(!job.socket.statuses(0x82).contains(&StatusWord(0x6300)));
}

impl Job {
    async fn open(&self, domain: Option<Aid>) -> Result<Manager, Error> {
        let mut card = self.socket.transport();
        let domain = match domain {
            Some(aid) => Domain::select(&mut card, aid).await?,
            None => Domain::find(&mut card).await?,
        };
        let steps = [Step::Plain(iso7816::select(domain.aid())), Step::Open(self.variant)];
        self.socket.slot().recording.plain_steps.extend(steps);
        let secured = open(card, self.specimen, self.variant, Some(domain)).await?;
        Ok(CardManager::new(Traced::new(secured, Notes(self.socket.clone()))))
    }

    fn key(&self) -> AnyKey {
        let is_des = matches!(self.specimen, Specimen::Scp01 | Specimen::Scp02 | Specimen::Acosj);
        master_key(if is_des { Cipher::TripleDes } else { Cipher::Aes })
    }

    async fn add_keys(
        &self,
        manager: &mut Manager,
        version: u8,
        count: usize,
    ) -> Result<(), Error> {
        let dek = manager.get_ref().get_ref().session().dek()?;
        let wrapped = WrappedKey::wrap(&self.key(), dek).await?;
        manager.put_key(&PutKey::new(version, vec![wrapped; count])).await
    }

    /// Under MACs on responses, data that is accepted is the card's.
    async fn inspect(&self) -> Result<(), Error> {
        let mut manager = self.open(None).await?;
        let keys = manager.get_data(0xE0).await?;
        if keys.is_some() && manager.get_ref().get_ref().session().level().includes(Level::R_MAC) {
            let genuine = CardManager::new(self.specimen.card()).get_data(0xE0).await.unwrap();
            assert_eq!(keys, genuine);
        }
        std::hint::black_box(format!("{:?}", manager.card_data().await?));
        manager.list().await.map(drop)
    }

    async fn manage_content(&self) -> Result<(), Error> {
        let (package, applet) = (FILE.package(), FILE.applets()[0]);
        let mut manager = self.open(None).await?;
        let progress = |done, total| assert!(done <= total);
        manager.load(&Load::new(&FILE).with_hash(HashAlgorithm::Sha256), progress).await?;
        manager.install(&Install::new(package, applet).with_selectable(false)).await?;
        manager.install(&Install::make_selectable(applet)).await?;
        let purse = (chipwire_emulator::purse::PACKAGE, chipwire_emulator::purse::MODULE);
        manager.load(&Load::new(&LoadFile::declaring(purse.0, &[purse.1])?), progress).await?;
        let install = Install::new(purse.0, purse.1).with_applet_parameters(&[0x82, 0x01, 0x01]);
        manager.install(&install).await?;
        manager.set_status(&SetStatus::lock(applet)).await?;
        manager.list().await?;
        manager.set_status(&SetStatus::unlock(applet)).await?;
        manager.delete(&Delete::new(package).with_related(true)).await.map(drop)
    }

    async fn personalise(&self) -> Result<(), Error> {
        let mut manager = self.open(None).await?;
        manager.store_data(&StoreData::tlv(&[0x42, 0x02, 0x12, 0x34])).await?;
        manager.store_data(&StoreData::dgis([Dgi::new(0x0070, &[0x45, 0x01, 0x56])?])).await?;
        self.add_keys(&mut manager, 0x31, 3).await?;
        self.add_keys(&mut manager, 0x32, 3).await?;
        manager.delete(&Delete::key_set(0x32)).await?;
        let domain = manager.get_ref().get_ref().session().domain().map(Domain::aid);
        let domain = domain.unwrap_or(Domain::CARD_MANAGER);
        manager.set_status(&SetStatus::card(domain, LifeCycle::INITIALIZED)).await
    }

    /// A provider loads a signed file with a token, and gets a receipt.
    async fn delegate(&self) -> Result<(), Error> {
        let mut issuer = self.open(None).await?;
        let privileges = Privileges::DELEGATED_MANAGEMENT | Privileges::DAP_VERIFICATION;
        issuer.install(&Install::security_domain(PROVIDER, privileges)).await?;
        self.add_keys(&mut issuer, TOKEN_KEY, 1).await?;
        self.add_keys(&mut issuer, RECEIPT_KEY, 1).await?;
        self.add_keys(&mut self.open(Some(PROVIDER)).await?, 0x01, 3).await?;

        let (key, mut provider) = (self.key(), self.open(Some(PROVIDER)).await?);
        self.add_keys(&mut provider, DAP_KEY, 1).await?;
        let load = Load::new(&FILE).with_hash(HashAlgorithm::Sha1);
        let load = load.with_dap(PROVIDER, &sign(&key, &FILE.hash(HashAlgorithm::Sha1)));
        let token = sign(&key, &load.token_message());
        let subject = load.receipt_subject(PROVIDER);
        let receipt = provider.load(&load.with_token(token), |_, _| {}).await?;
        receipt.ok_or(Error::Receipt)?.verify(&key, &subject)?;

        let install = Install::new(FILE.package(), FILE.applets()[0]);
        let token = sign(&key, &install.token_message());
        provider.install(&install.with_token(token)).await?;
        provider.list().await.map(drop)
    }
}
