//! Writing a user card's number, keys and data.

use chipwire_apdu::Command;
use chipwire_transport::Transport;

use crate::exchange::status;
use crate::user_card::{self, READ_REFUSED, WRITE_REFUSED};
use crate::{Application, Cardholder, Error, KeyCardKind, Scheme, Station};

impl<K: Transport> Station<K> {
    /// With an issuer card: writes the keys and the data of one installed application.
    ///
    /// The card gets the holder's number first, unless it has it. The result is `false`, and nothing
    /// is written, if the application's personalisation has [ended](Self::end_personalization).
    pub async fn personalize(
        &mut self,
        card: &mut impl Transport,
        application: &Application,
        holder: &Cardholder,
    ) -> Result<bool, Error> {
        self.begin_personalization(card, holder).await?;
        self.write_application(card, application, holder).await
    }

    /// Puts an application behind its keys, for good.
    ///
    /// Call it only after [`personalize`](Self::personalize) has succeeded: the station cannot write
    /// keys, or the card's number, to an application whose personalisation has ended.
    pub async fn end_personalization(
        &mut self,
        card: &mut impl Transport,
        application: &Application,
    ) -> Result<(), Error> {
        user_card::select(card, application).await?;
        user_card::send(card, end()).await
    }

    /// Application 00 comes last, so that a terminal accepts no card that is half done.
    pub(super) async fn personalize_all(
        &mut self,
        card: &mut impl Transport,
        holder: &Cardholder,
    ) -> Result<(), Error> {
        self.begin_personalization(card, holder).await?;
        let applications: Vec<_> = self.scheme.applications().cloned().collect();
        for application in applications.iter().rev() {
            if self.write_application(card, application, holder).await? {
                user_card::send(card, end()).await?;
            }
        }
        Ok(())
    }

    async fn begin_personalization(
        &mut self,
        card: &mut impl Transport,
        holder: &Cardholder,
    ) -> Result<(), Error> {
        self.key_card.require(KeyCardKind::Issuer)?;
        self.key_card.unlock().await?;
        self.key_card.set_card_number(&holder.number()).await?;
        if !has_number(card, &self.scheme, holder).await? {
            user_card::select(card, self.scheme.identity()).await?;
            user_card::select_file(card, 1).await?;
            user_card::write(card, 0, holder.number().as_bytes()).await?;
        }
        Ok(())
    }

    async fn write_application(
        &mut self,
        card: &mut impl Transport,
        application: &Application,
        holder: &Cardholder,
    ) -> Result<bool, Error> {
        user_card::select(card, application).await?;
        if !is_open(card).await? {
            return Ok(false);
        }
        for entry in holder.entries.iter().filter(|it| it.application == application.code()) {
            user_card::select_file(card, entry.file).await?;
            user_card::write(card, entry.offset, &entry.bytes).await?;
        }
        // The master key goes last, since the others travel under the one that it replaces.
        let codes: Vec<_> = application.keys().collect();
        for &code in codes.iter().rev() {
            let [p1, p2] = user_card::key_slot(code.purpose);
            let command = Command::new(0x84, 0xD4, p1, p2).with_name("UPDATE KEY");
            let key = self.key_card.export_card_key(code).await?;
            user_card::send(card, command.with_data(key)).await?;
        }
        Ok(true)
    }
}

/// Whether the card has the holder's number. It is an error if it has another.
pub(super) async fn has_number(
    card: &mut impl Transport,
    scheme: &Scheme,
    holder: &Cardholder,
) -> Result<bool, Error> {
    match user_card::number(card, scheme).await? {
        Some(number) if number != holder.number() => Err(Error::OtherCardholder(number)),
        number => Ok(number.is_some()),
    }
}

/// Whether the selected application still lets anyone read a byte and write it back.
async fn is_open(card: &mut impl Transport) -> Result<bool, Error> {
    user_card::select_file(card, 1).await?;
    let probe = async {
        let byte = user_card::read(card, 0, 1).await?;
        user_card::write(card, 0, &byte).await
    };
    match probe.await {
        Err(error) if matches!(status(&error), Some(READ_REFUSED | WRITE_REFUSED)) => Ok(false),
        written => written.map(|()| true),
    }
}

fn end() -> Command {
    Command::new(0x80, 0xEF, 0, 0).with_name("END PERSONALISATION")
}
