//! Which token service each account's prefix belongs to: the `idp` of `idp/alice`.
//!
//! Debts, credit limits and the subjects that providers know all hang on an account's name. So a
//! prefix stays with one service's id for ever, whatever becomes of that partner's name.

use tessera_payword::ClientCertificate;
use tessera_store::Error;
use tessera_store::tables::params;

use super::StoredLedger;

impl StoredLedger<'_, '_> {
    /// The prefix of the token service with that id. A new service gets its `name`, or `name~2` and
    /// so on if that has been another's. No partner's name has a `~`.
    pub(crate) fn account_prefix(&mut self, service: &str, name: &str) -> Result<String, Error> {
        if let Some(prefix) = self.prefix_of(service, name)? {
            return Ok(prefix);
        }
        self.claim_prefixes_in_use()?;
        if let Some(prefix) = self.prefix_of(service, name)? {
            return Ok(prefix);
        }
        let (mut prefix, mut number) = (name.to_owned(), 1_u64);
        while !self.claim_prefix(&prefix, service)? {
            number += 1;
            prefix = format!("{name}~{number}");
        }
        Ok(prefix)
    }

    fn prefix_of(&mut self, service: &str, name: &str) -> Result<Option<String>, Error> {
        let select = "SELECT prefix FROM tessera_account_prefixes WHERE service = ?1
                      ORDER BY CASE WHEN prefix = ?2 THEN 0 ELSE 1 END, prefix LIMIT 1";
        let row = self.tx.run(select, params![service, name])?.pop();
        row.map(|mut row| row.text()).transpose()
    }

    /// A chain with no signer on record may have a prefix that is not on record either. It belongs
    /// to the service whose certificate first drew a chain under it.
    fn claim_prefixes_in_use(&mut self) -> Result<(), Error> {
        let select = "SELECT client, certificate FROM tessera_chains
                      JOIN tessera_commitments ON chain = id
                      WHERE signer = '' AND client LIKE '%/%' AND client NOT LIKE '/%'
                      ORDER BY expires";
        let mut seen = std::collections::HashSet::new();
        for mut row in self.tx.run(select, params![])? {
            let (client, certificate) = (row.text()?, row.text()?);
            let (prefix, _) = client.split_once('/').ok_or(Error::Damaged)?;
            if seen.insert(prefix.to_owned()) {
                let certificate: ClientCertificate =
                    certificate.parse().map_err(|_| Error::Damaged)?;
                self.claim_prefix(prefix, certificate.issuer())?;
            }
        }
        Ok(())
    }

    /// Gives `false` if the prefix is taken.
    fn claim_prefix(&mut self, prefix: &str, service: &str) -> Result<bool, Error> {
        let insert = "INSERT INTO tessera_account_prefixes (prefix, service) VALUES (?1, ?2)
                      ON CONFLICT (prefix) DO NOTHING RETURNING 1";
        Ok(!self.tx.run(insert, params![prefix, service])?.is_empty())
    }
}
