struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn add(&mut self, (first, second): (u64, u64)) {
        self.0 += first + second;
    }
}

fn main() {}
