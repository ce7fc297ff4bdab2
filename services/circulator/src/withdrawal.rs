//! Freezing the chains of a token service that is unpinned, or whose key is revoked.

use std::sync::{Arc, PoisonError};

use tessera_keyring::Directory;
use tessera_payword::{ChainId, ClientCertificate, Status};

use crate::{Circulator, Error, quorum};

impl Circulator {
    /// Freezes every live chain for which nobody vouches any longer. It does the work once for each
    /// state of the trust directory, and comes before anything is told to a provider.
    pub(crate) fn freeze_withdrawn(&self) -> Result<(), Error> {
        let mut reviewed = self.reviewed.lock().unwrap_or_else(PoisonError::into_inner);
        let directory = self.node.directory();
        if reviewed
            .as_ref()
            .is_some_and(|it| Arc::ptr_eq(it, &directory))
        {
            return Ok(());
        }
        for chain in self.withdrawn(&directory, None)? {
            self.change_status(chain, Status::Frozen, "certificate withdrawn")?;
        }
        *reviewed = Some(directory);
        Ok(())
    }

    /// A chain that was issued under an earlier state of the directory may have missed its review.
    pub(crate) fn review_again_if_changed(&self, used: &Arc<Directory>) {
        if !Arc::ptr_eq(used, &self.node.directory()) {
            *self.reviewed.lock().unwrap_or_else(PoisonError::into_inner) = None;
        }
    }

    /// The live chains, among one or all, whose certificate the directory no longer believes.
    pub(crate) fn withdrawn(
        &self,
        directory: &Directory,
        only: Option<ChainId>,
    ) -> Result<Vec<ChainId>, Error> {
        let quorums = tessera_threshold::Policy::of(directory).ok();
        let stands = |certificate: &str, signer: &str| {
            if !ClientCertificate::is_meant_by(certificate) {
                return quorums
                    .as_ref()
                    .is_some_and(|policy| quorum::stands(certificate, policy));
            }
            certificate
                .parse()
                .is_ok_and(|it: ClientCertificate| it.stands(directory, signer.parse().ok()))
        };
        let live = self.chain_certificates(only, self.node.now())?;
        Ok(live
            .into_iter()
            .filter(|(_, certificate, signer)| !stands(certificate, signer))
            .map(|(chain, ..)| chain)
            .collect())
    }
}
