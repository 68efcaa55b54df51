//! The codec under `Framed`, `FramedRead` and `FramedWrite`.

use std::sync::atomic::Ordering;

use bytes::{Bytes, BytesMut};
use futures_util::{FutureExt, SinkExt, StreamExt, TryStreamExt};
use tightwire::{
    Config, Error, Limit,
    codec::{Codec, FramedExt},
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_util::codec::{
    Decoder, Framed, FramedRead, FramedWrite, LengthDelimitedCodec, LinesCodec, LinesCodecError,
};

use crate::support::*;

#[tokio::test]
async fn a_thousand_lock_step_rounds_never_hang_even_through_16_byte_reads() {
    for config in configs() {
        let (near, far) = tcp_pair().await;
        let mut client = Framed::new(Choppy::new(near, 16), Codec::new(&config));
        let mut server = Framed::new(far, Codec::new(&config));
        let rounds = async {
            for request in events(1, 1000).into_iter().map(Bytes::from) {
                client.send(request.clone()).await.unwrap();
                let received = server.next().await.unwrap().unwrap();
                server.send(received).await.unwrap();
                assert_eq!(client.next().await.unwrap().unwrap(), request);
            }
        };
        without_hanging(rounds).await;
        assert_eq!(client.codec().sent(), server.codec().received());
        assert_eq!(client.codec().received().messages, 1000);
    }
}

#[tokio::test]
async fn the_directions_work_apart_and_with_different_codecs() {
    let (near, far) = tcp_pair().await;
    let (mut writer, reader) =
        (FramedWrite::new(near, Codec::splay()), FramedRead::new(far, Codec::zstd()));
    let send = async {
        for message in awkward_messages() {
            writer.feed(message.into()).await.unwrap();
        }
        writer.finish().await.unwrap();
        writer.close().await.unwrap();
    };
    let ((), received) =
        without_hanging(async { tokio::join!(send, reader.try_collect::<Vec<_>>()) }).await;
    assert!(received.unwrap() == awkward_messages());
}

#[tokio::test]
async fn a_writer_dropped_unfinished_is_an_error_for_ever_unless_allowed() {
    for config in configs() {
        let mut writer = FramedWrite::new(Vec::new(), Codec::new(&config));
        writer.send("last words".into()).await.unwrap();
        let wire = writer.into_inner();

        let mut reader = FramedRead::new(&wire[..], Codec::new(&config));
        assert_eq!(reader.next().await.unwrap().unwrap(), "last words");
        assert_eq!(inner(&reader.next().await.unwrap().unwrap_err()), Error::Unfinished);
        // `Framed` follows an error with a `None` of its own, without asking the codec.
        assert!(reader.next().await.is_none() && !reader.decoder().peer_finished());
        assert_eq!(
            inner(&reader.decoder_mut().decode_eof(&mut BytesMut::new()).unwrap_err()),
            Error::Unfinished
        );

        let lenient = |wire| {
            FramedRead::new(wire, Codec::new(config.clone().require_finish(false)))
                .try_collect::<Vec<_>>()
        };
        assert_eq!(lenient(&wire[..]).await.unwrap(), ["last words"]);
        assert_eq!(inner(&lenient(&wire[..wire.len() - 1]).await.unwrap_err()), Error::Truncated);
    }
}

#[tokio::test]
async fn finishing_may_be_repeated_or_dropped_and_leaves_the_writer_open() {
    for config in configs() {
        let mut writer = FramedWrite::new(Choppy::new(Vec::new(), 1), Codec::new(&config));
        writer.feed("one".into()).await.unwrap();
        while writer.finish().now_or_never().is_none() {}
        writer.finish().await.unwrap();
        assert_eq!(inner(&writer.send("two".into()).await.unwrap_err()), Error::Finished);
        writer.get_mut().write_all(b"!").await.unwrap();
        assert_eq!(
            writer.get_ref().inner,
            [stream_of(&config, &[b"one".to_vec()]).0, vec![b'!']].concat()
        );
    }
}

#[tokio::test]
async fn sends_and_receives_dropped_at_any_point_leave_messages_whole() {
    for config in configs() {
        let messages = events(2, 30);
        let mut writer = FramedWrite::new(Choppy::new(Vec::new(), 5), Codec::new(&config));
        for (patience, message) in messages.iter().enumerate() {
            let mut send = writer.send(message.clone().into());
            (0..=patience).find_map(|_| (&mut send).now_or_never()).transpose().unwrap();
        }
        writer.finish().await.unwrap();

        let mut reader =
            FramedRead::new(Choppy::new(&writer.get_ref().inner[..], 5), Codec::new(&config));
        let polls = std::iter::repeat_with(|| reader.next().now_or_never());
        assert_eq!(
            polls.flatten().map_while(|item| item.map(Result::unwrap)).collect::<Vec<_>>(),
            messages
        );
    }
}

#[tokio::test(flavor = "current_thread")]
async fn a_64_mib_transfer_lets_other_tasks_run() {
    let turns = count_turns();
    let (near, mut far) = tokio::io::duplex(128 * MIB);
    let mut writer = FramedWrite::new(near, Codec::predict());
    let message = Bytes::from(text(4096).repeat(4));
    for _ in 0..4096 {
        writer.send(message.clone()).await.unwrap();
    }
    writer.finish().await.and(writer.close().await).unwrap();
    assert!(turns.swap(0, Ordering::Relaxed) >= 16);

    let mut reader = FramedRead::with_capacity(Choppy::new(&mut far, 64), Codec::predict(), 64);
    while reader.try_next().await.unwrap().is_some() {}
    assert_eq!(reader.decoder().received().plain_bytes, 64 * MIB as u64);
    assert!(turns.load(Ordering::Relaxed) >= 16 && far.read(&mut [0]).await.unwrap() == 0);
}

#[tokio::test]
async fn other_codecs_can_be_wrapped() {
    let lines: Vec<_> =
        events(1, 200).into_iter().map(|event| String::from_utf8(event).unwrap()).collect();
    let mut writer = FramedWrite::new(Vec::new(), Codec::predict().wrap(LinesCodec::new()));
    for line in &lines {
        writer.send(line).await.unwrap();
    }
    writer.finish().await.unwrap();
    assert!(writer.encoder().codec().sent().ratio() < 0.3);
    let reader = FramedRead::new(&writer.get_ref()[..], Codec::predict().wrap(LinesCodec::new()));
    assert_eq!(reader.try_collect::<Vec<_>>().await.unwrap(), lines);

    let mut writer = FramedWrite::new(Vec::new(), Codec::sr().wrap(LengthDelimitedCodec::new()));
    for message in awkward_messages() {
        writer.send(Bytes::from(message)).await.unwrap();
    }
    writer.finish().await.unwrap();
    let reader =
        FramedRead::new(&writer.get_ref()[..], Codec::sr().wrap(LengthDelimitedCodec::new()));
    assert!(reader.try_collect::<Vec<_>>().await.unwrap() == awkward_messages());
}

#[tokio::test]
async fn a_wrapped_codec_gets_no_half_item_and_cannot_collect_for_ever() {
    let (wire, ends) = stream_of(&Config::default(), &vec![b"no line feed".to_vec(); 20]);
    let first_error = async |wire: &[u8], config| match FramedRead::new(
        wire,
        Codec::new(config).wrap(LinesCodec::new()),
    )
    .next()
    .await
    {
        Some(Err(LinesCodecError::Io(error))) => inner(&error),
        other => panic!("{other:?}"),
    };
    assert_eq!(first_error(&wire[..ends[0]], Config::default()).await, Error::Unfinished);
    let error = first_error(&wire, Config::default().max_message(100)).await;
    assert!(matches!(error, Error::LimitExceeded { limit: Limit::Message, .. }));
}

#[tokio::test]
async fn store_next_keeps_one_message_out_of_compression() {
    let mut writer = FramedWrite::new(Vec::new(), Codec::predict());
    writer.encoder_mut().store_next();
    for message in ["secret ".repeat(9), "public ".repeat(9)] {
        writer.send(message.into()).await.unwrap();
    }
    let wire = String::from_utf8_lossy(writer.get_ref());
    assert!(wire.contains(&"secret ".repeat(9)) && !wire.contains("public"));
}

#[tokio::test]
async fn a_split_or_forwarded_framed_ends_cleanly_when_it_is_closed() {
    for config in configs() {
        let (near, far) = tcp_pair().await;
        let sent: Vec<_> = events(1, 50).into_iter().map(Bytes::from).collect();
        let (mut requests, replies) =
            Framed::new(Choppy::new(near, 16), Codec::new(&config)).finish_on_close().split();
        let (sink, messages) = Framed::new(far, Codec::new(&config)).finish_on_close().split();
        let client = async {
            futures_util::stream::iter(sent.clone()).map(Ok).forward(&mut requests).await?;
            replies.try_collect::<Vec<_>>().await
        };
        let echoed = without_hanging(async { tokio::try_join!(client, messages.forward(sink)) });
        assert_eq!(echoed.await.unwrap().0, sent);
    }
}

#[tokio::test]
async fn only_a_close_finishes_and_it_does_so_once() {
    let lines = || FramedWrite::new(Vec::new(), Codec::default().wrap(LinesCodec::new()));
    let mut writer = lines().finish_on_close();
    writer.send("one").await.unwrap();
    let ending = |wire: &[u8]| read_messages(&Config::default(), wire, 5);
    assert_eq!(ending(writer.get_ref().get_ref()).1, Err(Error::Unfinished));
    for _ in 0..2 {
        SinkExt::<&str>::close(&mut writer).await.unwrap();
    }
    assert_eq!(ending(writer.into_inner().get_ref()), (vec![b"one\n".to_vec()], Ok(())));
}

#[tokio::test]
async fn the_quick_codec_writes_quick_and_any_codec_reads_it() {
    let (messages, mut writer) = (events(1, 50), FramedWrite::new(Vec::new(), Codec::quick()));
    for message in &messages {
        writer.send(Bytes::from(message.clone())).await.unwrap();
    }
    writer.finish().await.unwrap();
    assert_eq!(*writer.get_ref(), stream_of(&tightwire::Algorithm::Quick.into(), &messages).0);
    let reader = FramedRead::new(&writer.get_ref()[..], Codec::predict());
    assert_eq!(reader.try_collect::<Vec<_>>().await.unwrap(), messages);
}
