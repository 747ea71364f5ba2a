"""The forms that programs are made of. A form is Python with holes, such as `<F>` for a float.

The first form of each kind is the simplest, and has no hole.
"""

import re


def _forms(text):
    """Splits at " ¦ " and at the ends of lines. "⏎" is a new line within a form."""
    lines = re.sub(r"\n +⏎", "⏎", text.strip()).splitlines()
    found = (form.strip() for line in lines for form in line.split(" ¦ "))
    return [form.replace("⏎", "\n") for form in found]


# F: a real number. I: an integer. J: an index below three. C: a condition. A: an array of three.
# Z: a complex number. E: something to loop over. S: a statement. B: a block. L: a loop's block.
# Each kind has common forms, and then others.
FORMS = {
    "F": (
        _forms(
            "x[0] ¦ x[1] ¦ x[2] ¦ x[3] ¦ a ¦ b ¦ c ¦ t ¦ 0.3 ¦ -1.25 ¦ (<F> + <F>) ¦ (<F> * <F>)"
        ),
        _forms("""
        (<F> - <F>) ¦ (-<F>) ¦ abs(<F>) ¦ <I> ¦ (<F> / (1 + abs(<F>))) ¦ (<F> if <C> else <F>)
        (<F> / <I>) ¦ (<F> % 0.7) ¦ (<F> // 0.6) ¦ (<F>) ** 2 ¦ float(<F>) ¦ round(<F>, 1)
        min(<F>, <F>) ¦ max(<F>, <F>, 0) ¦ (<C> and <F>) ¦ (<I> or <F>) ¦ 1.0 * (<C>)
        math.sin(<F>) ¦ math.sqrt(<F> + 1.5) ¦ math.log(<F> + 1.7) ¦ np.tanh(<F>)
        np.sqrt(<F> + 2) ¦ math.atan2(<I>, -1) ¦ math.copysign(1, <I>) ¦ math.hypot(<F>, 1)
        special.expit(<F>) ¦ <A>[<J>] ¦ <A>.sum() ¦ np.mean(<A>, axis=0) ¦ <A>.max(initial=0.2)
        (<A> @ <A>) ¦ np.std(<A>, ddof=1) ¦ np.linalg.norm(<A>, ord=1) ¦ np.median(<A>)
        np.average(<A>, weights=T + 2) ¦ np.sum(<A>, where=<A> > 0)
        np.interp(<F>, [-1, 0, 2], <A>, left=3) ¦ np.polyval(<A>, <F>)
        np.clip(<F>, a_min=-1, a_max=None) ¦ np.percentile(<A>, q=30) ¦ np.trapezoid(<A>, dx=0.5)
        v[v > <F>].sum() ¦ T[: <J>].sum() ¦ sum(box[<J> :]) ¦ np.r_[<F>, <A>, 1][<J>]
        grid[<J> % 2, <J>] ¦ box[<J>] ¦ log[-1] ¦ queue[0] ¦ table['q'] ¦ table.get('r', <F>)
        RECORDS[<J>]['cost'] ¦ fees[<J> % 2] ¦ {0: 1.0, 2: <F>}.get(<I>, 0.5)
        collections.Counter([0, 2, 2])[<I>] ¦ table['pq'[<J> % 2]]
        [math.sin, abs, clipped][<J>](<F>) ¦ Pair(<F>, <F>).high ¦ sum(<E>) ¦ max(<E>, default=0)
        min(<E>, key=abs, default=1) ¦ sum(u * u for u in <E>) ¦ sum(u for u in <E> if u > <F>)
        math.prod(u for u in <E> if u < 1) ¦ math.fsum(<A>) ¦ sorted(<A>)[<J>]
        sorted(box, key=abs, reverse=True)[0] ¦ next(iter(<E>), 0.1)
        functools.reduce(lambda p, q: p if p > q else q / 2, <A>) ¦ len([u for u in <A> if u > 0])
        sum(parts.values())[<J>] ¦ copy.deepcopy(parts)['s'].sum() ¦ max(table.values())
        np.sum(list(parts.values())) ¦ max(zip(<A>, T))[1] ¦ table[max(table, key=table.get)]
        clipped(<F>) ¦ clipped(limit=0.5, value=<F>) ¦ vetted(<F>) ¦ scaled(<F>) ¦ bump(<F>)
        (or_none(<F>) or Pair(0, 1)).low ¦ (lambda p, q=2: p * q)(<F>) ¦ cached_square(float(<F>))
        functools.partial(clipped, limit=0.7)(<F>) ¦ operator.mul(<F>, <F>) ¦ (t := <F>)
        tank.level ¦ tank[<J>] ¦ tank.cap ¦ tank.drain(<F>) ¦ slot.total
        getattr(tank, 'none', <F>) ¦ abs(point + Point(<F>)) ¦ (2 * point).p
        min(point, Point(<F>, 2)).q ¦ np.asarray(tank.rows).sum() ¦ next(it, 0.0) ¦ next(gen, 0.0)
        rng.random() ¦ np.random.default_rng(1).normal() ¦ (<Z>).real ¦ (<Z>).imag ¦ abs(<Z>)
        float(PIXELS[<J>] - PIXELS[2]) / 100 ¦ pd.Series(<A>).shift(1, fill_value=0).sum()
        pd.Series(np.sqrt(<A> + 1)).mean() ¦ pd.DataFrame({'u': np.sqrt(<A> + 1)})['u'].sum()
        (pd.Series(T) * <F>).std() ¦ out[k] ¦ out[k - 1] ¦ out[k : k + 3].sum() ¦ series[k - 1]
        series[-1] ¦ max(series) ¦ sheet[k % 52, 1] ¦ LONG[k] ¦ math.cos(k) ¦ (<F>) ** (k % 4)
        RECORDS[k % 3]['mass'] ¦ (first or 0.1) ¦ grown[-1] ¦ np.mean(grown) ¦ states[-1][<J>]
        np.array(states)[:, 1].sum() ¦ sum(j * <F> for j in range(<I> % 4)) ¦ np.diff(log).sum()
        np.trapezoid(LONG[LONG > <F>]) ¦ LONG[LONG > clipped(<F>, 0.5)][<J>] ¦ np.median(grown)
        T[np.nonzero(<A> > 0)].sum() ¦ np.arange(<I> % 5).sum() ¦ np.polyfit(T, <A>, 1)[0]
        np.linalg.eigvalsh(np.outer(<A>, T) + np.eye(3))[<J>] ¦ CURVE(<F>)
        np.digitize(<F>, [0, 1])
        np.linalg.lstsq(np.c_[T, np.tanh(<A>) + [9, 0, 0]], <A>)[0][1] ¦ LINE(<F>)
        np.linalg.cholesky(np.diag(<A> + 2) + 0.1).sum()
        linalg.expm(np.diag(np.tanh(<A>)) + 0.1)[0, 1]
        optimize.nnls(np.c_[T, [1, 2, 0]], np.tanh(<A>))[1]
        interpolate.CubicSpline([0, 1, 3], <A>)(<F>)
        np.histogram(<A>, 20, (-2, 2))[0] @ LONG[:20] ¦ np.bincount(<A> > 0, T, 2)[1]
        stats.gamma.cdf(<F>, 2.5) ¦ stats.t.logpdf(<F>, 3) ¦ stats.beta.sf(0.3, 2, <F> + 2)
        stats.weibull_min.cdf(1.5, <F> + 2) ¦ metrics.mean_absolute_error(T, <A>)
        """),
    ),
    "I": (
        _forms("1 ¦ 2 ¦ n ¦ m ¦ k"),
        _forms("""
        0 ¦ int(clipped(<F>, 3)) ¦ round(x[3]) ¦ math.floor(x[1]) ¦ (<I> + <I>) ¦ (<I> * <I> % 7)
        (-<I>) ¦ (<I> // 2) ¦ (<I> % 3) ¦ abs(<I>) ¦ int(<C>) ¦ (<I> if <C> else <I>) ¦ len(log)
        counts[<J>] ¦ int(np.argmax(<A>)) ¦ np.count_nonzero(<A> > 0)
        sum(1 for u in <E> if u > 0) ¦ max(<I>, <I>)
        np.searchsorted([-1, 0, 1], <F>, side='right') ¦ int(np.int8(<I> % 5) * np.int8(60))
        divmod(<I>, 2)[1] ¦ (Mode.FAST if <C> else Mode.SLOW).value
        (x * 40).astype(np.int8)[<J>] // 50
        """),
    ),
    "J": (_forms("0 ¦ 1 ¦ 2 ¦ -1"), _forms("(<I> % 3) ¦ int(<C>) ¦ np.argmin(x[:3])")),
    "C": (
        _forms("x[0] > 0.4 ¦ x[1] < -0.3 ¦ x[2] > 1.2 ¦ x[3] > x[0] ¦ <F> > <F> ¦ <F> < 0.45"),
        _forms("""
        (<C> and <C>) ¦ (<C> or <C>) ¦ (not <C>) ¦ -1 < <F> <= 1.1 ¦ <I> == <I> ¦ <I> in (0, 2)
        any(u > 1 for u in <E>) ¦ all(u > -1.5 for u in <E>) ¦ np.any(<A> > 1.1)
        (<A> < 1.6).all() ¦ bool(tank) ¦ mode == 'slow' ¦ or_none(<F>) is None ¦ same is box
        alias is w ¦ <I> not in fees ¦ isinstance(<F>, (int, float, np.number)) ¦ math.isnan(<F>)
        (<I>, <F>) < (1, 0.2) ¦ bool(<I>)
        """),
    ),
    "A": (
        _forms("T ¦ x[:3] ¦ v ¦ w ¦ row"),
        _forms("""
        (<A> + <A>) ¦ (<A> * <F>) ¦ np.array([<F>, <F>, 1]) ¦ <A>[::-1] ¦ <A>.copy() ¦ alias
        grid[0] ¦ np.where(<A> > 0, <A>, <F>) ¦ np.maximum(<A>, <F>) ¦ np.cumsum(<A>, axis=-1)
        np.sort(<A>) ¦ np.roll(<A>, shift=1) ¦ np.diff(<A>, prepend=0)
        np.full(3, <F>, dtype=float) ¦ np.sin(<A>) ¦ grid.sum(axis=0, keepdims=True)[0]
        np.array(box, dtype=float) ¦ (counts * 0.5) ¦ parts['s'] ¦ tank.rows
        (<A> if <C> else <A>) ¦ grid[<J> % 2] ¦ np.array([clipped(u) for u in <A>])
        <A>[[2, 0, 0]] ¦ np.concatenate([<A>[:1], <A>[1:]], axis=0) ¦ np.linspace(<F>, 2, num=3)
        np.cross(<A>, T) ¦ np.nan_to_num(np.log(<A> + 1), nan=2, neginf=0)
        np.convolve(<A>, [1, 2], mode='same') ¦ np.fromiter(<A>, float)
        np.sqrt((<A> - 1).astype(complex)).imag ¦ np.einsum('i,i->i', <A>, T) ¦ np.trunc(<A>)
        """),
    ),
    "Z": (
        _forms("z ¦ (<F> + 0.5j)"),
        _forms("""
        (<Z> * <Z>) ¦ (<Z> - <F>) ¦ (<F> * <Z>) ¦ (<Z> / (2 + 1j)) ¦ np.conj(<Z>)
        np.exp(1j * <F>) ¦ np.sqrt(<Z>) ¦ cmath.sqrt(<F>) ¦ np.sqrt(np.complex128(<F>))
        complex(<F>, <F>) ¦ (<Z>) ** 2 ¦ np.sqrt(x[1] * np.complex128(1.5) - 1)
        np.log(x[2] / np.complex128(-2)) ¦ (<Z> if <C> else 1j)
        """),
    ),
    "E": (
        _forms("T ¦ x ¦ <A> ¦ box"),
        _forms("""
        (<F>, <F>) ¦ positives(<A>) ¦ running(<E>) ¦ both_signs(<A>) ¦ map(clipped, <E>) ¦ tank
        watch() ¦ filter(lambda u: u > 0, <E>) ¦ (u / 2 for u in <E>)
        (p * q for p, q in zip(<A>, box)) ¦ reversed(box) ¦ table.values()
        itertools.chain(<A>, [1.0]) ¦ itertools.accumulate(<A>) ¦ Countdown(3) ¦ it ¦ gen
        range(<I> % 6) ¦ grown[:4] ¦ log[:5] ¦ v[v > 0] ¦ LONG[:9]
        (q - p for p, q in itertools.pairwise(<A>)) ¦ queue.copy() ¦ itertools.islice(it, 2)
        """),
    ),
    "S": (
        _forms("""
        pass ¦ a = <F> ¦ b += <F> ¦ c = <F> ¦ n += 1 ¦ w[<J>] = <F> ¦ box[<J>] += <F> ¦ if <C>:<B>
        if <C>:<B>⏎else:<B> ¦ for t in <E>:<L> ¦ for k in range(3):<L>
        try:<B>⏎except ValueError:<B> ¦ if <C>:<B>⏎elif <C>:<B>⏎else:<B>
        """),
        _forms("""
        a, b = b, <F> ¦ m = <I> ¦ n = <I> ¦ z = <Z> ¦ z *= <Z> ¦ v = <A> * 1 ¦ v += <A>
        w[:] = <A> ¦ w[1:] -= <F> ¦ a, *_, c = <A> ¦ row[<J>] = <F> ¦ row *= 0.5
        grid[<J> % 2] += <A> ¦ grid[:, 1] = <F> ¦ grid.T[0] = 1 ¦ row = grid[0]
        alias = <A> if <C> else w ¦ alias = v ¦ same = [<F>, 1, 2] ¦ same[0] = <F> ¦ x[<J>] = <F>
        v[v > <F>] = 0.1 ¦ w[: <J>] = <F> ¦ v[T > 0] *= 2 ¦ counts[<J>] += <I>
        counts[0] = clipped(<F>, 5) ¦ np.add(w, <A>, out=w) ¦ np.clip(w, 0.2, 1, out=w)
        w.fill(<F>) ¦ v.sort() ¦ np.copyto(w, <A>) ¦ w.sort() ¦ double_in_place(w)
        double_in_place(row, <F>) ¦ np.cumsum(T, 0, None, tank.rows) ¦ rng.shuffle(counts)
        log.append(<F>) ¦ log += [<F>] ¦ log[0] = <F> ¦ log.insert(0, <F>) ¦ box.reverse()
        box = [<F>, *box[:2]] ¦ heapq.heappush(log, 0.5) ¦ bisect.insort(log, 1.5)
        queue.append(<F>) ¦ queue.rotate(1) ¦ table['p'] = <F> ¦ table.update(q=<F>)
        table = {**table, 'p': <F>} ¦ fees[0] += <F> ¦ table.setdefault('r', 1)
        parts['s'][<J>] = <F> ¦ parts['u'] += <A> ¦ parts['u'] = <A> * 2 ¦ tank += <F>
        tank[<J>] = <F> ¦ tank.cap = <F> ¦ tank.rows[<J>] -= <F> ¦ tank.level = <F>
        slot.total += <F> ¦ point = Point(<F>, <F>) ¦ point += point ¦ point.q = <F>
        point = dataclasses.replace(point, p=<F>) ¦ mode = 'faster' ¦ bump(<F>)
        it = iter(<A> + 1) ¦ gen = running(<A>) ¦ _ = '%.2f' % a
        t = <F>⏎_ = f'at {t!r} or {t:.1f}' ¦ CALLS += 1 ¦ HISTORY.append(<F>)
        LEVEL = <F>⏎b += reads_level() ¦ SCRATCH[:] = <A>⏎a = SCRATCH.sum() ¦ b += CALLS // 7
        LEVEL += 0.5 ¦ if <C>:⏎    return <F> + TOTAL ¦ if <C>:⏎    raise Rejected(<F>)
        assert <C> or <C>, 'out of range' ¦ if <C>:⏎    raise ZeroDivisionError
        if (found := or_none(<F>)) is not None:⏎    a = found.high
        try:<B>⏎except Rejected as error:⏎    b += error.amount
        try:<B>⏎except (ArithmeticError, AssertionError):<B> ¦ try:<B>⏎finally:<B>
        try:<B>⏎except Exception:<B>⏎else:<B>⏎finally:<B>
        try:<B>⏎except ValueError:<B>⏎    raise
        try:⏎    a = vetted(<F>)⏎except ValueError as error:⏎    raise KeyError(1) from error
        try:<B>⏎except Exception:<B> ¦ with tank:<B> ¦ with raised(tank, <F>) as t:<B>
        with forgiving(box):<B> ¦ with np.errstate(all='ignore'):<B>
        with contextlib.suppress(ValueError):<B> ¦ for k, t in enumerate(<E>):<L>
        for t, c in zip(<A>, <A>):<L> ¦ for t in <E>:<L>⏎else:<B>
        for name, t in table.items():<L> ¦ for row in grid:<L>
        for k, t in enumerate(w[:-1]):⏎    w[k + 1] = t + <F> ¦ for t in LONG:<L>
        for k in range(50):<L> ¦ for k, t in enumerate(LONG):<L>
        for t in LONG:⏎    if t > <F>:⏎        b = b / 2 + <F>
        CALLS += 1⏎if CALLS % 9 == 0:⏎    LEVEL = LEVEL + 1 ¦ b += len(HISTORY) > 30
        grid.flat[::4] = <F> ¦ np.einsum('ij->ji', grid)[0] = <F>
        for t in (u for u in running(<A>)):⏎    if <C>:⏎        break
        for line in sheet:⏎    if <C>:⏎        line[0] = <F>
        for k in range(50):⏎    n = (n * 1103515245 + 12345) % 2**31⏎    if <C>:
        ⏎        b += 0.01⏎n %= 5
        for _ in range(2):⏎    k = 0⏎    while k < 2:⏎        k += 1⏎        if <C>:
        ⏎            break⏎        b += <F>
        out[k] = <F> ¦ out[k + 1] += <F> ¦ out[<I> % 70] = <F> ¦ out[k : k + 3] = <A> ¦ t += 0.125
        series[k] = <F> ¦ series[<I> % 60] += 1 ¦ series[k] += series[k - 1] / 2 ¦ k = (k + 1) % 50
        sheet[k % 52] = sheet[k % 52 - 1] / 2 + <F> ¦ sheet[k % 52][0] = <F> ¦ row = out[k : k + 3]
        states.append(<A>) ¦ states.append(v.copy()) ¦ states[-1][0] = <F> ¦ v, w = w, v
        grown = np.append(grown, <F>) ¦ if first is None and <C>:⏎    first = <F> ¦ first = None
        mode = 'slow' if <C> else 'quick' ¦ log = [<F> for t in LONG] ¦ for k in range(9):<L>
        for k in range(2, 12):<L> ¦ for k in range(<I> % 9):<L> ¦ for k in range(3, <I> % 12, 2):<L>
        for k, t in enumerate(series[:20]):<L> ¦ for t, c in zip(log[:7], LONG):<L>
        for k, m in itertools.product(range(4), range(3)):<L>
        rounds = 0⏎while rounds < 12:⏎    rounds += 1<L>
        rounds = 0⏎while <C> and rounds < 9:⏎    rounds += 1<L>⏎else:<B>
        rest = 3 + clipped(<F>, 2)⏎while rest > 0.2:⏎    rest *= 0.7<L>
        rest = 3 + x[0]⏎while True:⏎    rest -= 0.4⏎    if not rest > 0:⏎        break<L>
        match <I>:⏎    case 0:⏎        a = <F>⏎    case 1 | 2 if <C>:⏎        b = <F>
        ⏎    case _:⏎        c = <F>
        match or_none(<F>):⏎    case Pair(low, high):⏎        a = high - 2 * low⏎    case None:
        ⏎        n += 1
        """),
    ),
}
LEAVING = _forms("if <C>:⏎    break ¦ if <C>:⏎    continue")
