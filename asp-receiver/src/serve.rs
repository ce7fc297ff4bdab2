//! The way in for async code, under the node's limits. An adapter for a framework only translates.

use tessera_browser::admission::Stream;

use crate::{Receiver, Reply, Request};

impl Receiver {
    pub(crate) async fn serve<E>(
        self,
        head: Request,
        body: impl Stream<Item = Result<impl AsRef<[u8]>, E>>,
    ) -> Result<Reply, Reply> {
        let (admission, costly) = (self.admission.clone(), self.is_costly(head.path()));
        let read = admission.read(head, body).await?;
        let reply = admission
            .run(read, costly, move |it| self.handle(&it))
            .await?;
        reply.ok_or_else(Reply::not_found)
    }
}
