//! What the last release stored still means what it meant.
//!
//! The release makes every kind of record, and is killed. The present code then takes over the same
//! directories, stores and ports. Each module's `make` runs before that, and its `check` after.

mod applications;
mod audit;
mod gateway;
mod grants;
mod messages;
mod metering;
mod quorum;
mod sign_on;
mod sites;
mod upstream;

use sites::Sites;

#[test]
#[ignore = "needs the release, from tests/release.sh"]
fn all_that_the_release_kept_in_sqlite_opens_whole() {
    upgrade(Sites::new(false));
}

#[test]
#[ignore = "needs the release, from tests/release.sh, and PostgreSQL"]
fn all_that_the_release_kept_in_postgres_opens_whole() {
    upgrade(Sites::new(true));
}

fn upgrade(mut sites: Sites) {
    sign_on::set_up(&mut sites);
    let audit = audit::make(&sites);
    let grants = grants::make(&mut sites);
    let metering = metering::make(&mut sites);
    let quorum = quorum::make(&mut sites);
    let gateway = gateway::make(&mut sites);
    let messages = messages::make(&mut sites);
    // Last, and checked first, since a browser has only a minute to finish arriving.
    let sign_on = sign_on::make(&sites);

    sites.upgrade();
    assert_eq!(sites.tables_without_rows(), [""; 0]);

    sign_on.check(&mut sites);
    messages.check(&mut sites);
    gateway.check(&mut sites);
    quorum.check(&mut sites);
    metering.check(&mut sites);
    grants.check(&mut sites);
    audit.check(&sites);
}
