//! The way in for async code, under the node's limits. An adapter for a framework only translates.

use std::sync::Arc;

use tessera_browser::admission::{Admission, Stream};

use crate::routes::{Route, route};
use crate::{Issuer, Reply, Request, Step, User, Visit};

impl Issuer {
    /// `identify` tells who is signed in, if the answer depends on that.
    pub(crate) async fn serve<E>(
        self,
        admission: &Admission,
        head: Request,
        body: impl Stream<Item = Result<impl AsRef<[u8]>, E>>,
        login_path: Arc<str>,
        identify: impl AsyncFnOnce(&Visit) -> Option<User>,
    ) -> Result<Reply, Reply> {
        let read = admission.read(head, body).await?;
        let (view, request) = (self.view(), &read.request);
        let route = route(&view.directory, request.path());
        // A stranger can make the others parse a message or write a document. These are steps of a
        // customer's, and must not wait behind a flood.
        let costly = !matches!(
            route,
            Some(Route::Go(_) | Route::Resume | Route::SigningOut)
        );
        let step = match route {
            // A link that is in order never waits.
            Some(Route::Go(partner))
                if request.method() == "GET"
                    && !request.is_oversize()
                    && !request.is_prefetch_or_embedded()
                    && view.directory.partner(partner).is_ok() =>
            {
                Some(view.follow_link(partner, request))
            }
            _ => {
                let issuer = self.clone();
                admission
                    .run(read, costly, move |it| issuer.handle(&it))
                    .await?
            }
        };
        let visit = match step.ok_or_else(Reply::not_found)? {
            Step::Identify(visit) => visit,
            Step::Reply(reply) => return Ok(reply),
        };
        let user = identify(&visit).await;
        // Even for a stranger, the answer may be a signed refusal or a stored request.
        let costly = costly && user.is_none();
        let finish = move || self.answer(visit, user.as_ref(), &login_path);
        admission.perform(costly, finish).await
    }
}
