//! What each kind of card holds, and how a card manager is brought to hold it.

use chipwire_apdu::Aid;
use chipwire_crypto::Pin;
use chipwire_gp_scp::{
    CardManager, Domain, Install, Kind, LifeCycle, Load, LoadFile, Registry, SetStatus,
};
use chipwire_transport::Transport;
use zeroize::Zeroizing;

use crate::exchange::pin_bytes;
use crate::{Error, IssuingKeys, KeyCardKind, Scheme};

const BATCH_MODULE: Aid = Aid::from_array(*b"KEYBC\x01");

pub(super) struct Contents {
    /// In the order of loading.
    files: Vec<LoadFile>,
    instances: Vec<Install>,
    /// The applications that mark each other kind of card.
    other_kinds: Vec<(Aid, &'static str)>,
}

impl Contents {
    pub(super) fn key_card(
        scheme: &Scheme,
        kind: KeyCardKind,
        keys: &IssuingKeys,
        pin: &Pin,
    ) -> Result<Self, Error> {
        let files = match kind {
            KeyCardKind::Root => &scheme.cap_files.root,
            KeyCardKind::Issuer => &scheme.cap_files.issuer,
            KeyCardKind::Device => &scheme.cap_files.device,
        };
        let mut contents = Self::new(scheme, files, kind.aid());
        contents.add(kind.aid(), kind.aid(), &[pin_bytes(pin)?, keys.transport.expose_secret()])?;
        if let Some(batch) = kind.batch_aid() {
            contents.add(BATCH_MODULE, batch, &[])?;
        }
        Ok(contents)
    }

    /// The transport key is each applet's first master key, so it can take its keys from the issuer.
    pub(super) fn user_card(scheme: &Scheme, keys: &IssuingKeys, pin: &Pin) -> Result<Self, Error> {
        let mut contents = Self::new(scheme, &scheme.cap_files.user, scheme.identity().aid());
        for application in scheme.applications() {
            let pin = if application.code() == 0 { pin_bytes(pin)? } else { &[] };
            let parameters = [keys.transport.expose_secret(), pin];
            contents.add(application.module, application.aid(), &parameters)?;
        }
        Ok(contents)
    }

    fn new(scheme: &Scheme, files: &[LoadFile], own_mark: Aid) -> Self {
        let mut other_kinds = vec![
            (KeyCardKind::Root.aid(), "a root key card"),
            (KeyCardKind::Issuer.aid(), "an issuer card"),
            (KeyCardKind::Device.aid(), "a device card"),
            (scheme.identity().aid(), "a user card"),
        ];
        other_kinds.retain(|(mark, _)| *mark != own_mark);
        Self { files: files.to_vec(), instances: Vec::new(), other_kinds }
    }

    /// A module that no file declares gets a file without code, named as it but for the last byte.
    fn add(&mut self, module: Aid, instance: Aid, parameters: &[&[u8]]) -> Result<(), Error> {
        let package = match self.files.iter().find(|file| file.applets().contains(&module)) {
            Some(file) => file.package(),
            None => {
                let name = module.as_bytes().split_last().map_or(&[][..], |(_, name)| name);
                let package = Aid::new(name).ok().filter(|package| package.rid().is_some());
                let package =
                    package.filter(|&aid| self.files.iter().all(|it| it.package() != aid));
                let undeclared =
                    || Error::Invalid(format!("no CAP file declares the applet {module}"));
                let package = package.ok_or_else(undeclared)?;
                self.files.push(LoadFile::declaring(package, &[module])?);
                package
            }
        };
        let parameters = Zeroizing::new(parameters.concat());
        let install = Install::new(package, module).with_instance(instance);
        self.instances.push(install.with_applet_parameters(&parameters));
        Ok(())
    }

    /// Loads and installs whatever the card's registry lacks.
    pub(super) async fn put_on(&self, card: &mut CardManager<impl Transport>) -> Result<(), Error> {
        let registry = card.list().await?;
        let has = |aid| registry.get(aid).is_some();
        if let Some((_, kind)) = self.other_kinds.iter().find(|(mark, _)| has(*mark)) {
            return Err(Error::OtherKind(kind));
        }
        states_to_come(&registry)?;
        // An application that a factory installed has no load file, and needs none.
        if self.instances.iter().all(|install| has(install.application())) {
            return Ok(());
        }
        for file in self.files.iter().filter(|file| !has(file.package())) {
            card.load(&Load::new(file), |_, _| ()).await?;
        }
        for install in self.instances.iter().filter(|install| !has(install.application())) {
            card.install(install).await?;
        }
        Ok(())
    }
}

pub(super) async fn select_manager(
    card: &mut impl Transport,
    scheme: &Scheme,
) -> Result<Domain, Error> {
    Ok(match scheme.card_manager {
        Some(aid) => Domain::select(card, aid).await?,
        None => Domain::find(card).await?,
    })
}

pub(super) async fn make_secured(card: &mut CardManager<impl Transport>) -> Result<(), Error> {
    let (manager, states) = states_to_come(&card.list().await?)?;
    for &state in states {
        card.set_status(&SetStatus::card(manager, state)).await?;
    }
    Ok(())
}

/// The card manager's AID, and the states that lie between its present one and SECURED.
fn states_to_come(registry: &Registry) -> Result<(Aid, &'static [LifeCycle]), Error> {
    let manager = registry.entries.iter().find(|entry| entry.kind == Kind::CardManager);
    let manager = manager.ok_or(Error::Malformed("GET STATUS"))?;
    let states: &[_] = match manager.life_cycle {
        LifeCycle::OP_READY => &[LifeCycle::INITIALIZED, LifeCycle::SECURED],
        LifeCycle::INITIALIZED => &[LifeCycle::SECURED],
        LifeCycle::SECURED => &[],
        // Moving a locked card to SECURED would unlock it.
        other => return Err(Error::LifeCycle(other.name(Kind::CardManager))),
    };
    Ok((manager.aid, states))
}
