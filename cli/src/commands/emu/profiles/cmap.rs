use chipwire_emulator::cmap;

use super::Profile;

pub(super) const PROFILES: &[Profile] = &[Profile {
    name: "cmap",
    about: "A new card of the GM/T multi-application platform, with the default key",
    options: &[],
    build: |_| Ok(cmap::Profile::new().build()?.into()),
}];
