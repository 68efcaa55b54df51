//! Takes the place of `workers.rs` in a build with no algorithm that could use threads. No value of
//! it exists, so nothing is linked for them.

use std::{convert::Infallible, marker::PhantomData};

use crate::{
    Algorithm, Result,
    algorithm::{Params, Spec},
};

pub(super) struct Workers<Job, Done>(Infallible, PhantomData<(Job, Done)>);

impl<Job, Done> Workers<Job, Done> {
    pub(super) fn new(algorithm: Algorithm, _: &Params, _threads: usize) -> Option<Self> {
        debug_assert!(!algorithm.spec().is_parallel());
        None
    }

    pub(super) fn is_idle(&self) -> bool {
        match self.0 {}
    }

    pub(super) fn is_full(&self) -> bool {
        match self.0 {}
    }

    pub(super) fn submit<Coder>(
        &mut self,
        _: Job,
        _build: fn(&'static dyn Spec, &Params) -> Result<Coder>,
        _work: fn(&mut Coder, Job) -> Result<Done>,
    ) -> Result<()> {
        match self.0 {}
    }

    pub(super) fn collect(&mut self) -> Result<Done> {
        match self.0 {}
    }
}
