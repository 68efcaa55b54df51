//! Finishing a `Framed`.

use std::{future::poll_fn, io, pin::Pin};

use bytes::BytesMut;
use tokio::io::AsyncWrite;
use tokio_util::codec::{Framed, FramedWrite};

use self::sealed::Sealed;
use super::{Codec, FinishOnClose};

mod sealed {
    pub trait Sealed {
        /// Adds the marker to the write buffer, unless that has been done.
        fn buffer_end_marker(&mut self) -> std::io::Result<()>;
    }
}

/// Ways to end the stream of a `Framed` or `FramedWrite` with one of our codecs.
pub trait FramedExt: Sealed {
    /// Sends what is buffered, then the end marker, and flushes. The writer beneath stays open,
    /// and the other direction goes on working.
    ///
    /// A `Framed` stream ends only when its reader does, so close the sink too if the peer reads
    /// until `None`. On a connection that stays open, the peer asks [`Codec::peer_finished`].
    ///
    /// # Cancel safety
    ///
    /// It may be dropped and called again; one marker is sent in all.
    fn finish(&mut self) -> impl Future<Output = io::Result<()>> + Send;

    /// Makes `close` finish the stream first, so that the peer sees a clean end. That also covers
    /// `split`, `forward` and tokio-serde, which leave no way to call [`finish`](Self::finish). See
    /// the [module](super) for an example.
    fn finish_on_close(self) -> FinishOnClose<Self>
    where
        Self: Sized,
    {
        FinishOnClose(self)
    }
}

impl<T, C: AsMut<Codec>> Sealed for Framed<T, C> {
    fn buffer_end_marker(&mut self) -> io::Result<()> {
        let mut marker = BytesMut::new();
        self.codec_mut().as_mut().finish(&mut marker)?;
        self.write_buffer_mut().extend_from_slice(&marker);
        Ok(())
    }
}

impl<T: AsyncWrite + Unpin + Send, C: AsMut<Codec> + Send> FramedExt for Framed<T, C> {
    async fn finish(&mut self) -> io::Result<()> {
        self.buffer_end_marker()?;
        drain(self, Self::write_buffer_mut, Self::get_mut).await
    }
}

impl<T, C: AsMut<Codec>> Sealed for FramedWrite<T, C> {
    fn buffer_end_marker(&mut self) -> io::Result<()> {
        let mut marker = BytesMut::new();
        self.encoder_mut().as_mut().finish(&mut marker)?;
        self.write_buffer_mut().extend_from_slice(&marker);
        Ok(())
    }
}

impl<T: AsyncWrite + Unpin + Send, C: AsMut<Codec> + Send> FramedExt for FramedWrite<T, C> {
    async fn finish(&mut self) -> io::Result<()> {
        self.buffer_end_marker()?;
        drain(self, Self::write_buffer_mut, Self::get_mut).await
    }
}

/// Does what `Sink::flush` does, which cannot be called without naming an item type.
async fn drain<F, T: AsyncWrite + Unpin>(
    framed: &mut F,
    buffer: fn(&mut F) -> &mut BytesMut,
    writer: fn(&mut F) -> &mut T,
) -> io::Result<()> {
    while !buffer(framed).is_empty() {
        let written = poll_fn(|cx| {
            // The bytes go back before this returns, so dropping the future loses none.
            let mut unsent = std::mem::take(buffer(framed));
            let poll = tokio_util::io::poll_write_buf(Pin::new(writer(framed)), cx, &mut unsent);
            *buffer(framed) = unsent;
            poll
        });
        if written.await? == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
    }
    poll_fn(|cx| Pin::new(writer(framed)).poll_flush(cx)).await
}
