//! One producer that trains itself, on a store that keeps no notes.

use super::*;

fn training(store: &Mock) -> tightwire::queue::ProducerBuilder {
    Producer::builder(Config::default())
        .self_training(store.clone(), Training::new().messages(300).min_interval(Duration::ZERO))
}

/// Packs batch after batch until `done`, and returns every envelope with its message.
async fn send_until(
    producer: &Producer,
    topic: &str,
    batch: fn(u64, usize) -> Vec<Vec<u8>>,
    done: impl Fn() -> bool,
) -> Vec<(Bytes, Vec<u8>)> {
    let mut sent = Vec::new();
    let send = async {
        for seed in (0..).take_while(|_| !done()) {
            sent.extend(
                batch(seed, 100)
                    .into_iter()
                    .map(|message| (producer.pack(topic, &message).unwrap(), message)),
            );
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    without_hanging(send).await;
    sent
}

#[tokio::test]
async fn a_producer_trains_itself_again_on_drift_and_old_messages_stay_readable() {
    let store = Mock::default();
    let producer = training(&store).build().unwrap();
    let size = |messages: Vec<Vec<u8>>| {
        messages.iter().map(|message| producer.pack("", message).unwrap().len()).sum::<usize>()
    };
    let mut sent = send_until(&producer, "", events, || producer.model("").is_some()).await;
    assert!(size(events(999, 10)) < 150);

    sent.extend(send_until(&producer, "", log_lines, || size(log_lines(999, 10)) < 150).await);
    assert!(store.shelf().files.len() >= 2);
    let consumer = consumer_of(store);
    for (envelope, message) in sent {
        assert_eq!(consumer.unpack(envelope).await.unwrap(), message);
    }
}

#[tokio::test]
async fn a_producer_trains_itself_for_quick() {
    let (store, training) = (Mock::default(), Training::new().messages(300));
    let producer = Producer::builder(Algorithm::Quick).self_training(store.clone(), training);
    let producer = producer.build().unwrap();
    let mut sent = send_until(&producer, "", events, || producer.model("").is_some()).await;
    for message in events(999, 10) {
        let envelope = producer.pack("", &message).unwrap();
        assert!(envelope[0] == 0xa0 + 14 && envelope.len() < 20, "{envelope:?}");
        sent.push((envelope, message));
    }
    let consumer = consumer_of(store);
    for (envelope, message) in sent {
        assert_eq!(consumer.unpack(envelope).await.unwrap(), message);
    }
}

#[tokio::test]
async fn nothing_is_switched_until_the_store_confirms_it() {
    let store = Mock::default();
    store.shelf().down = true;
    let producer = training(&store).build().unwrap();
    let sent = send_until(&producer, "", events, || store.shelf().finds >= 2).await;
    assert_eq!(producer.model(""), None);
    assert!(Consumer::new(Config::default()).unpack(sent.last().unwrap().0.clone()).await.is_ok());

    store.shelf().down = false;
    send_until(&producer, "", events, || producer.model("").is_some()).await;
    assert!(store.shelf().files.contains_key(&producer.model("").unwrap().id()));
}

#[tokio::test]
async fn a_model_that_is_no_better_is_dropped_and_secrets_are_never_sampled() {
    let store = Mock::default();
    let producer = training(&store)
        .model_per(|topic| topic.split('.').next().unwrap_or(topic))
        .build()
        .unwrap();
    for seed in 0..300 {
        producer.pack("noise.a", &noise(200 + seed)).unwrap();
        let mut secret = Record {
            payload: "password=hunter2 password=hunter2".into(),
            secret: true,
            marked: false,
        };
        producer.pack_message(&mut secret).unwrap();
        assert!(secret.payload.ends_with(b"password=hunter2 password=hunter2"));
    }
    // Rounds take turns, so the one on noise has ended once a later one has.
    send_until(&producer, "", events, || producer.model("").is_some()).await;
    assert_eq!(producer.model("noise.b"), None);
    assert!(store.shelf().files.values().all(|file| {
        !String::from_utf8_lossy(Model::from_bytes(file).unwrap().sample()).contains("hunter2")
    }));
}

#[tokio::test]
async fn asking_for_a_topics_model_takes_no_room_from_other_topics() {
    let producer = training(&Mock::default()).model_per(|topic| topic).build().unwrap();
    for topic in 0..1000 {
        assert_eq!(producer.model(&topic.to_string()), None);
    }
    send_until(&producer, "trades", events, || producer.model("trades").is_some()).await;
    // With no room left, the two would share a model.
    assert_eq!(producer.model("other"), None);
}
