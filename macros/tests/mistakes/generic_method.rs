struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn add<T: Into<u64>>(&mut self, amount: T) {
        self.0 += amount.into();
    }
}

fn main() {}
