//! How a consumer gets its models, and how many it keeps.

use super::*;

#[tokio::test]
async fn a_model_is_fetched_once_however_many_messages_wait() {
    let (store, (envelope, message)) = (Mock::holding(&[model()]), needing(&model()));
    let consumer = consumer_of(store.clone());
    assert!(
        consumer.unpack(envelope.clone()).now_or_never().is_none(),
        "a dropped fetch must not wedge the others"
    );
    for _ in 0..2 {
        let results = join_all((0..100).map(|_| consumer.unpack(envelope.clone()))).await;
        assert!(results.into_iter().all(|result| result.unwrap() == message));
    }
    let shelf = store.shelf();
    assert_eq!((shelf.finds, shelf.gets), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_model_that_cannot_be_had_is_worth_a_retry() {
    let (store, (envelope, message)) = (Mock::default(), needing(&model()));
    let consumer =
        Consumer::builder(Config::default()).store(store.clone()).retry_after(Duration::ZERO);
    let consumer = consumer.max_model_len(100_000).timeout(Duration::from_secs(2)).build();
    let with_shelf = async |file: Option<&[u8]>, down, hangs| {
        *store.shelf() = Shelf {
            files: file.map(|file| (model().id(), file.to_vec())).into_iter().collect(),
            down,
            hangs,
            ..Shelf::default()
        };
        consumer
            .unpack(envelope.clone())
            .await
            .map_err(|error| unavailable(&error).filter(|_| error.message == envelope))
    };
    assert_eq!(with_shelf(None, false, false).await, Err(Some(io::ErrorKind::NotFound)));
    assert_eq!(with_shelf(None, true, false).await, Err(Some(io::ErrorKind::ConnectionRefused)));
    assert_eq!(with_shelf(None, false, true).await, Err(Some(io::ErrorKind::TimedOut)));
    for wrong in [
        &model().as_bytes()[..999],
        skrot_models()[0].as_bytes(),
        Model::from_sample(&text(100_000)).unwrap().as_bytes(),
    ] {
        assert_eq!(
            with_shelf(Some(wrong), false, false).await,
            Err(Some(io::ErrorKind::InvalidData))
        );
    }
    assert_eq!(with_shelf(Some(model().as_bytes()), false, false).await, Ok(message));
}

#[test]
fn the_cache_and_its_misses_are_bounded() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let models: Vec<_> =
        (0..3).map(|seed| Model::from_sample(&events(seed, 3).concat()).unwrap()).collect();
    let store = Mock::holding(&models);
    let consumer = Consumer::builder(Config::default())
        .store(store.clone())
        .max_models(2)
        .retry_after(Duration::from_secs(600))
        .build();
    let open = |envelope: Bytes| runtime.block_on(consumer.unpack(envelope)).is_ok();

    assert!([0, 1, 0, 2, 0, 1].into_iter().all(|index| open(needing(&models[index]).0)));
    assert_eq!(store.shelf().gets, 4);

    let unknown = |n: u16| Bytes::from([&[0xa1][..], &n.to_be_bytes(), &[0; 8]].concat());
    let finds = store.shelf().finds;
    assert!((0..50).all(|_| !open(unknown(0))));
    assert_eq!(store.shelf().finds, finds + 1);
    let ((), usage) = heap::measure(|| assert!((1..5000).all(|n| !open(unknown(n)))));
    assert!(usage.held < 128 << 10, "{usage:?}");
    assert!(open(needing(&models[1]).0) && store.shelf().gets == 4);
}

#[tokio::test]
async fn models_with_the_same_tag_are_told_apart() {
    let [first, second] = twin_models();
    let store = Mock::holding(std::slice::from_ref(&first));
    let consumer = consumer_of(store.clone());
    assert!(consumer.unpack(needing(&second).0).await.is_err());
    store.put(&second).await.unwrap();
    for model in [&second, &first] {
        assert_eq!(consumer.unpack(needing(model).0).await.unwrap(), model.sample());
    }
}

fn small_models(count: u64) -> Vec<Model> {
    (0..count).map(|seed| Model::from_sample(&events(seed, 300).concat()).unwrap()).collect()
}

#[tokio::test]
async fn a_default_consumer_holds_a_model_for_each_of_a_hundred_producers() {
    let models = small_models(100);
    let (store, needs) = (Mock::holding(&models), models.iter().map(needing).collect::<Vec<_>>());
    let consumer = consumer_of(store.clone());
    for (envelope, message) in needs.iter().cycle().take(300) {
        assert_eq!(consumer.unpack(envelope.clone()).await.unwrap(), message);
    }
    assert_eq!(store.shelf().gets, 100);

    // Nor is a decompressor made again.
    let open = |(envelope, _): &(Bytes, _)| finish(consumer.unpack(envelope.clone())).is_ok();
    let [one, all] = [0, 1].map(|step| {
        heap::measure(|| assert!((0..100).all(|n| open(&needs[n * step])))).1.allocations
    });
    assert_eq!(one, all);
}

#[tokio::test]
async fn each_of_the_largest_models_takes_under_a_fiftieth_of_the_default_cache() {
    // More than a round samples.
    let models = [1, 2].map(|seed| Model::train(events(seed, 30_000)).unwrap());
    for algorithm in [Algorithm::Predict, Algorithm::Quick, Algorithm::Zstd] {
        let store = Mock::holding(&models);
        let consumer = Consumer::builder(Config::default()).store(store.clone());
        let consumer = consumer.max_cache_bytes(2 * 512 * MIB / 50).build();
        for model in models.iter().cycle().take(4) {
            let producer = Producer::new(Config::new(algorithm).model(model.clone()).unwrap());
            let envelope = producer.pack("", &events(3, 100).concat()).unwrap();
            consumer.unpack(envelope).await.unwrap();
        }
        assert_eq!(store.shelf().gets, 2, "{algorithm}");
    }
}

#[tokio::test]
async fn a_cache_that_is_too_small_still_opens_everything_and_says_that_it_thrashes() {
    log::listen();
    let models = small_models(10);
    let store = Mock::holding(&models);
    let consumer =
        Consumer::builder(Config::default()).store(store.clone()).max_cache_bytes(500_000).build();
    for turn in 0..3 {
        for (envelope, message) in models.iter().map(needing) {
            assert_eq!(consumer.unpack(envelope).await.unwrap(), message);
        }
        let warning = "WARN the model cache is thrashing; on a queue, raise ConsumerBuilder::max_c";
        assert_eq!(log::count(warning) > 0, turn > 0);
    }
    assert!(store.shelf().gets == 30 && log::count("thrashing") < 10);

    let tiny = Consumer::builder(Config::default()).store(store.clone()).max_cache_bytes(0).build();
    for _ in 0..3 {
        tiny.unpack(needing(&models[0]).0).await.unwrap();
    }
    assert_eq!(store.shelf().gets, 31);
}

#[test]
fn the_cache_holds_no_more_than_its_limit_with_any_codec_or_length() {
    const LIMIT: usize = 8 * MIB;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let models: Vec<_> = (0..24).map(|seed| Model::train(events(seed, 150)).unwrap()).collect();
    let store = Mock::holding(&models);
    for &algorithm in Algorithm::ALL.iter().filter(|algorithm| algorithm.takes_model()) {
        for message in [text(200), text(20_000), text(MIB)] {
            let consumer = Consumer::builder(Config::default()).store(store.clone());
            let consumer = consumer.max_cache_bytes(LIMIT).build();
            let count = if message.len() < MIB { models.len() } else { 8 };
            for model in &models[..count] {
                let producer = Producer::new(Config::new(algorithm).model(model.clone()).unwrap());
                let envelope = producer.pack("", &message).unwrap();
                assert!(runtime.block_on(consumer.unpack(envelope)).unwrap() == message);
            }
            // Models are built on other threads, but all are freed on this one.
            let held = heap::measure(|| drop(consumer)).1.held.unsigned_abs();
            assert!(held <= LIMIT, "{algorithm}, {} bytes: {held}", message.len());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn unknown_tags_share_a_few_listings_and_keep_no_model_out() {
    let (store, models) = (Full::default(), small_models(22));
    let consumer = consumer_of(store.clone());
    // A listing that brings a model is never held against the next.
    for model in &models[..20] {
        store.put(model).await.unwrap();
        consumer.unpack(needing(model).0).await.unwrap();
    }
    for tag in 0..1000u16 {
        let unknown = Bytes::from([&[0xa1][..], &tag.to_be_bytes(), &[0; 8]].concat());
        let error = consumer.unpack(unknown).await.unwrap_err();
        assert_eq!(unavailable(&error), Some(io::ErrorKind::NotFound));
    }
    assert_eq!(store.0.shelf().listings, 24);

    let [noted, unnoted] = [&models[20], &models[21]];
    for model in [noted, unnoted] {
        store.put(model).await.unwrap();
    }
    store.write_note(&format!("{}.tag", noted.id().tag()), &noted.id().to_string()).await.unwrap();
    consumer.unpack(needing(noted).0).await.unwrap();
    assert!(consumer.unpack(needing(unnoted).0).await.unwrap_err().is_retryable());
    tokio::time::sleep(Duration::from_secs(3)).await;
    consumer.unpack(needing(unnoted).0).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_message_that_keeps_coming_back_leaves_listings_for_new_models() {
    let (store, models) = (Full::default(), small_models(2));
    let consumer = consumer_of(store.clone());
    for _ in 0..20 {
        tokio::time::sleep(Duration::from_secs(1)).await;
        assert!(consumer.unpack(needing(&models[0]).0).await.unwrap_err().is_retryable());
    }
    store.put(&models[1]).await.unwrap();
    consumer.unpack(needing(&models[1]).0).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn fetches_wait_their_turn_behind_a_slow_store_but_not_behind_a_dead_one() {
    let models = small_models(20);
    for hangs in [false, true] {
        let store = Full(Mock::holding(&models));
        store.0.shelf().delay = Some(Duration::from_secs(8));
        store.0.shelf().hangs = hangs;
        let (consumer, started) = (consumer_of(store), tokio::time::Instant::now());
        let fetches = models.iter().map(|model| consumer.unpack(needing(model).0));
        let opened = futures_util::future::join_all(fetches).await;
        assert!(opened.iter().all(|opened| opened.is_err() == hangs));
        assert_eq!(started.elapsed() > Duration::from_secs(11), !hangs);
    }
}

#[tokio::test(start_paused = true)]
async fn a_model_unused_for_an_hour_goes_when_another_comes() {
    let models = small_models(4);
    let store = Mock::holding(&models);
    let consumer = consumer_of(store.clone());
    let open = async |indexes: &[usize]| {
        for &index in indexes {
            consumer.unpack(needing(&models[index]).0).await.unwrap();
        }
        store.shelf().gets
    };
    assert_eq!(open(&[0, 1, 2]).await, 3);
    tokio::time::sleep(Duration::from_secs(3601)).await;
    assert_eq!((open(&[1, 3, 1]).await, open(&[0]).await), (4, 5));
}

#[tokio::test]
async fn a_paused_fetch_holds_up_no_other_message() {
    let models = Vec::from_iter((0..6).map(|seed| Model::train(events(seed, 50)).unwrap()));
    let consumer = consumer_of(Mock::holding(&models));
    let _paused = Vec::from_iter(models[..5].iter().map(|model| {
        let mut opening = Box::pin(consumer.unpack(needing(model).0));
        assert!(opening.as_mut().now_or_never().is_none());
        opening
    }));
    for model in [&models[0], &models[5]] {
        let (envelope, message) = needing(model);
        assert_eq!(without_hanging(consumer.unpack(envelope)).await.unwrap(), message);
    }
}

#[tokio::test]
async fn a_store_that_panics_fails_only_the_message_that_asked() {
    let (store, (envelope, message)) = (Mock::holding(&[model()]), needing(&model()));
    let consumer = consumer_of(store.clone());
    store.shelf().panics = true;
    for _ in 0..10 {
        let error = without_hanging(consumer.unpack(envelope.clone())).await.unwrap_err();
        assert!(error.is_retryable() && error.message == envelope);
    }
    store.shelf().panics = false;
    assert_eq!(without_hanging(consumer.unpack(envelope)).await.unwrap(), message);
}

#[test]
fn a_message_that_is_too_long_is_decoded_once_whatever_models_share_its_tag() {
    let [first, second] = twin_models();
    let writer = Config::new(Algorithm::Quick).model(first.clone()).unwrap();
    let envelope = Producer::new(writer).pack("", &text(300_000)).unwrap();
    let work_with = |models: &[Model]| {
        let limited = Config::default().max_message(200_000);
        let consumer = Consumer::new(models.iter().cloned().fold(limited, Config::accept_model));
        // With no runtime, all the work is done on this thread.
        let open = || finish(consumer.unpack(envelope.clone())).unwrap_err();
        open();
        tightwire::__measure_work(open).1
    };
    assert!(work_with(&[first.clone(), second]) < work_with(&[first]) * 3 / 2);
}
