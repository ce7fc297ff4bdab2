//! Breaks each promise behind the nodes' backs, to show that its check can fail.

use crate::Fallible;
use crate::deployment::{Deployment, Side};
use crate::load::Traffic;

pub(super) fn commit(deployment: &Deployment, traffic: &Traffic<'_>) -> Fallible {
    let mut bank = deployment.sql(Side::Bank)?;
    let mut provider = deployment.sql(Side::Provider)?;

    // Pushes and logouts are acknowledged, but no courier ever sees them.
    bank.execute(
        "CREATE FUNCTION lose() RETURNS trigger LANGUAGE plpgsql AS
           'BEGIN DELETE FROM tessera_outbox WHERE id = NEW.id; RETURN NULL; END';
         CREATE TRIGGER lose AFTER INSERT ON tessera_outbox FOR EACH ROW EXECUTE FUNCTION lose()",
    )?;
    traffic.visits(40);

    provider.execute("DELETE FROM tessera_used")?;
    traffic.replay(&traffic.recent_tokens());
    provider.execute("DELETE FROM tessera_sessions WHERE started < (SELECT min(started) + 2000 FROM tessera_sessions)")?;

    for side in [&mut bank, &mut provider] {
        side.execute("DELETE FROM tessera_audit WHERE number BETWEEN 100 AND 200")?;
    }

    bank.execute("ALTER TABLE tessera_handoffs RENAME TO elsewhere")?;
    traffic.await_recovery();
    Ok(())
}
