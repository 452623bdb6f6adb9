;; Sums of multiples of points in ristretto255 (RFC 9496), whose points lie on −x² + y² = 1 + d·x²·y².
;;
;; There is one accumulator, (X : Y : Z : T) with x = X/Z, y = Y/Z and xy = T/Z, and the formulas are those of
;; Hisil, Wong, Carter and Dawson (2008), which hold for all points. scripts/field.js has the field, and the limit
;; on magnitudes: no factor here exceeds 3. A mask is all ones for yes, and zero for no.
;;
;; Its time depends on the scalars, so it is only for public ones.
(module
  (memory (import "host" "memory") 1)

  ;; The first 2 KiB are this module's own: 32 bytes for comparing, and field elements.
  (global $bytes i32 (i32.const 0))
  (global $X i32 (i32.const 256))
  (global $Y i32 (i32.const 296))
  (global $Z i32 (i32.const 336))
  (global $T i32 (i32.const 376))
  (global $a i32 (i32.const 416))
  (global $b i32 (i32.const 456))
  (global $c i32 (i32.const 496))
  (global $d i32 (i32.const 536))
  (global $e i32 (i32.const 576))
  (global $f i32 (i32.const 616))
  (global $g i32 (i32.const 656))
  (global $h i32 (i32.const 696))
  (global $s i32 (i32.const 736))
  (global $u1 i32 (i32.const 776))
  (global $u2 i32 (i32.const 816))
  (global $root i32 (i32.const 856))
  (global $invSqrt i32 (i32.const 896))
  (global $ZERO i32 (i32.const 936))
  (global $ONE i32 (i32.const 976))
  (global $D i32 (i32.const 1016))
  (global $TWO_D i32 (i32.const 1056))
  (global $SQRT_M1 i32 (i32.const 1096))
  (global $INVSQRT_A_MINUS_D i32 (i32.const 1136))

  ;; A table has the multiples 0 to 8 of a point. Each entry is (Y + X, Y − X, 2Z, 2d·T).
  (global $ENTRY_SIZE i32 (i32.const 160))
  (global $TABLE_SIZE i32 (i32.const 1440))

  (; field.js ;)

  ;; $at holds the encodings of d, √−1 and 1/√(−1 − d).
  (func (export "setUp") (param $at i32)
    (i32.store (global.get $ONE) (i32.const 1))
    (call $unpack (global.get $D) (local.get $at))
    (call $unpack (global.get $SQRT_M1) (i32.add (local.get $at) (i32.const 32)))
    (call $unpack (global.get $INVSQRT_A_MINUS_D) (i32.add (local.get $at) (i32.const 64)))
    (call $add (global.get $TWO_D) (global.get $D) (global.get $D)))

  (func $copy (param $out i32) (param $from i32)
    (call $add (local.get $out) (local.get $from) (global.get $ZERO)))

  ;; The RFC calls the odd elements negative.
  (func $maskIfNegative (param $element i32) (result i32)
    (call $pack (global.get $bytes) (local.get $element))
    (i32.sub (i32.const 0) (i32.and (i32.load8_u (global.get $bytes)) (i32.const 1))))

  (func $maskIfZero (param $element i32) (result i32)
    (call $pack (global.get $bytes) (local.get $element))
    (i32.sub (i32.const 0) (i64.eqz (i64.or
      (i64.or (i64.load offset=0 (global.get $bytes)) (i64.load offset=8 (global.get $bytes)))
      (i64.or (i64.load offset=16 (global.get $bytes)) (i64.load offset=24 (global.get $bytes)))))))

  ;; out = base^(2^times) · factor. Overwrites a.
  (func $squareThenMul (param $out i32) (param $base i32) (param $times i32) (param $factor i32)
    (call $copy (global.get $a) (local.get $base))
    (loop $again
      (call $square (global.get $a) (global.get $a))
      (br_if $again (local.tee $times (i32.sub (local.get $times) (i32.const 1)))))
    (call $mul (local.get $out) (global.get $a) (local.get $factor)))

  ;; root = base^((p − 5)/8) = base^(2^252 − 3). Each comment counts the ones in the exponent so far.
  ;; Overwrites a, b and c.
  (func $raise (param $base i32)
    (call $squareThenMul (global.get $b) (local.get $base) (i32.const 1) (local.get $base)) ;; 2
    (call $squareThenMul (global.get $b) (global.get $b) (i32.const 2) (global.get $b)) ;; 4
    (call $squareThenMul (global.get $b) (global.get $b) (i32.const 1) (local.get $base)) ;; 5
    (call $squareThenMul (global.get $b) (global.get $b) (i32.const 5) (global.get $b)) ;; 10
    (call $squareThenMul (global.get $c) (global.get $b) (i32.const 10) (global.get $b)) ;; 20
    (call $squareThenMul (global.get $c) (global.get $c) (i32.const 20) (global.get $c)) ;; 40
    (call $squareThenMul (global.get $b) (global.get $c) (i32.const 10) (global.get $b)) ;; 50
    (call $squareThenMul (global.get $c) (global.get $b) (i32.const 50) (global.get $b)) ;; 100
    (call $squareThenMul (global.get $c) (global.get $c) (i32.const 100) (global.get $c)) ;; 200
    (call $squareThenMul (global.get $c) (global.get $c) (i32.const 50) (global.get $b)) ;; 250
    (call $squareThenMul (global.get $root) (global.get $c) (i32.const 2) (local.get $base)))

  ;; Gives a mask for whether v is a square other than 0. If it is, invSqrt = ±1/√v, and for 0 it is 0.
  ;; Neither the encoding nor the decoding depends on the sign. Overwrites a to e.
  (func $inverseRoot (param $v i32) (result i32)
    (local $flipped i32)
    (call $squareThenMul (global.get $d) (local.get $v) (i32.const 1) (local.get $v)) ;; v³
    (call $squareThenMul (global.get $e) (global.get $d) (i32.const 1) (local.get $v)) ;; v⁷
    (call $raise (global.get $e))
    (call $mul (global.get $invSqrt) (global.get $root) (global.get $d))
    (call $squareThenMul (global.get $e) (global.get $invSqrt) (i32.const 1) (local.get $v)) ;; ±1 for a square
    (call $add (global.get $a) (global.get $e) (global.get $ONE))
    (local.set $flipped (call $maskIfZero (global.get $a)))
    (call $mul (global.get $a) (global.get $invSqrt) (global.get $SQRT_M1))
    (call $copyIf (global.get $invSqrt) (global.get $a) (local.get $flipped))
    (call $sub (global.get $a) (global.get $e) (global.get $ONE))
    (i32.or (local.get $flipped) (call $maskIfZero (global.get $a))))

  ;; Section 4.3.1. Sets the accumulator from the 32 bytes at $at, and gives 0 unless they are a point's encoding.
  (func (export "decode") (param $at i32) (result i32)
    (local $bad i32)
    (call $unpack (global.get $s) (local.get $at))
    ;; This leaves the canonical form of s in $bytes.
    (local.set $bad (call $maskIfNegative (global.get $s)))
    (if (i32.or
        (i32.or
          (i64.ne (i64.load offset=0 (global.get $bytes)) (i64.load offset=0 (local.get $at)))
          (i64.ne (i64.load offset=8 (global.get $bytes)) (i64.load offset=8 (local.get $at))))
        (i32.or
          (i64.ne (i64.load offset=16 (global.get $bytes)) (i64.load offset=16 (local.get $at)))
          (i64.ne (i64.load offset=24 (global.get $bytes)) (i64.load offset=24 (local.get $at)))))
      (then (return (i32.const 0))))
    (call $square (global.get $a) (global.get $s))
    (call $sub (global.get $u1) (global.get $ONE) (global.get $a))
    (call $add (global.get $u2) (global.get $ONE) (global.get $a))
    (call $square (global.get $g) (global.get $u2))
    (call $squareThenMul (global.get $f) (global.get $u1) (i32.const 1) (global.get $D))
    (call $add (global.get $f) (global.get $f) (global.get $g))
    (call $sub (global.get $f) (global.get $ZERO) (global.get $f)) ;; v = −d·u1² − u2²
    (call $mul (global.get $g) (global.get $f) (global.get $g))
    (local.set $bad (i32.or (local.get $bad) (i32.eqz (call $inverseRoot (global.get $g)))))
    (call $mul (global.get $g) (global.get $invSqrt) (global.get $u2)) ;; den_x
    (call $mul (global.get $h) (global.get $invSqrt) (global.get $g))
    (call $mul (global.get $h) (global.get $h) (global.get $f)) ;; den_y
    (call $add (global.get $X) (global.get $s) (global.get $s))
    (call $mul (global.get $X) (global.get $X) (global.get $g))
    (call $negateIf (global.get $X) (call $maskIfNegative (global.get $X)))
    (call $mul (global.get $Y) (global.get $u1) (global.get $h))
    (call $copy (global.get $Z) (global.get $ONE))
    (call $mul (global.get $T) (global.get $X) (global.get $Y))
    (i32.eqz (i32.or (local.get $bad) (i32.or (call $maskIfNegative (global.get $T)) (call $maskIfZero (global.get $Y))))))

  ;; Section 4.3.2. Writes the accumulator's encoding to $at, and leaves no point in it.
  (func $encode (export "encode") (param $at i32)
    (local $rotate i32)
    (call $add (global.get $a) (global.get $Z) (global.get $Y))
    (call $sub (global.get $b) (global.get $Z) (global.get $Y))
    (call $mul (global.get $u1) (global.get $a) (global.get $b))
    (call $mul (global.get $u2) (global.get $X) (global.get $Y))
    (call $squareThenMul (global.get $f) (global.get $u2) (i32.const 1) (global.get $u1))
    (drop (call $inverseRoot (global.get $f)))
    (call $mul (global.get $f) (global.get $invSqrt) (global.get $u1)) ;; den1
    (call $mul (global.get $g) (global.get $invSqrt) (global.get $u2)) ;; den2, and then den_inv
    (call $mul (global.get $h) (global.get $f) (global.get $g))
    (call $mul (global.get $h) (global.get $h) (global.get $T)) ;; z_inv
    (call $mul (global.get $a) (global.get $T) (global.get $h))
    (local.set $rotate (call $maskIfNegative (global.get $a)))
    (call $mul (global.get $a) (global.get $Y) (global.get $SQRT_M1))
    (call $mul (global.get $b) (global.get $X) (global.get $SQRT_M1))
    (call $mul (global.get $c) (global.get $f) (global.get $INVSQRT_A_MINUS_D))
    (call $copyIf (global.get $X) (global.get $a) (local.get $rotate))
    (call $copyIf (global.get $Y) (global.get $b) (local.get $rotate))
    (call $copyIf (global.get $g) (global.get $c) (local.get $rotate))
    (call $mul (global.get $a) (global.get $X) (global.get $h))
    (call $negateIf (global.get $Y) (call $maskIfNegative (global.get $a)))
    (call $sub (global.get $s) (global.get $Z) (global.get $Y))
    (call $mul (global.get $s) (global.get $s) (global.get $g))
    (call $negateIf (global.get $s) (call $maskIfNegative (global.get $s)))
    (call $pack (local.get $at) (global.get $s)))

  (func $clear
    (call $copy (global.get $X) (global.get $ZERO))
    (call $copy (global.get $Y) (global.get $ONE))
    (call $copy (global.get $Z) (global.get $ONE))
    (call $copy (global.get $T) (global.get $ZERO)))

  ;; Doubles the accumulator at least once. Doubling does not read T, so only the last computes it.
  (func $double (param $times i32)
    (loop $again
      (call $add (global.get $e) (global.get $X) (global.get $Y))
      (call $square (global.get $a) (global.get $X))
      (call $square (global.get $b) (global.get $Y))
      (call $square (global.get $c) (global.get $Z))
      (call $square (global.get $e) (global.get $e))
      (call $add (global.get $h) (global.get $a) (global.get $b))
      (call $sub (global.get $g) (global.get $a) (global.get $b))
      (call $sub (global.get $e) (global.get $h) (global.get $e))
      (call $add (global.get $c) (global.get $c) (global.get $c))
      (call $add (global.get $f) (global.get $c) (global.get $g))
      (call $mul (global.get $X) (global.get $e) (global.get $f))
      (call $mul (global.get $Y) (global.get $g) (global.get $h))
      (call $mul (global.get $Z) (global.get $f) (global.get $g))
      (br_if $again (local.tee $times (i32.sub (local.get $times) (i32.const 1)))))
    (call $mul (global.get $T) (global.get $e) (global.get $h)))

  ;; Adds an entry to the accumulator, or subtracts it if $negative is a full mask: P − Q = −(−P + Q).
  (func $addEntry (param $entry i32) (param $negative i32)
    (call $negateIf (global.get $X) (local.get $negative))
    (call $negateIf (global.get $T) (local.get $negative))
    (call $add (global.get $b) (global.get $Y) (global.get $X))
    (call $sub (global.get $a) (global.get $Y) (global.get $X))
    (call $mul (global.get $b) (global.get $b) (local.get $entry))
    (call $mul (global.get $a) (global.get $a) (i32.add (local.get $entry) (i32.const 40)))
    (call $mul (global.get $d) (global.get $Z) (i32.add (local.get $entry) (i32.const 80)))
    (call $mul (global.get $c) (global.get $T) (i32.add (local.get $entry) (i32.const 120)))
    (call $sub (global.get $e) (global.get $b) (global.get $a))
    (call $add (global.get $h) (global.get $b) (global.get $a))
    (call $sub (global.get $f) (global.get $d) (global.get $c))
    (call $add (global.get $g) (global.get $d) (global.get $c))
    (call $negateIf (global.get $e) (local.get $negative))
    (call $mul (global.get $X) (global.get $e) (global.get $f))
    (call $mul (global.get $Y) (global.get $g) (global.get $h))
    (call $mul (global.get $Z) (global.get $f) (global.get $g))
    (call $mul (global.get $T) (global.get $e) (global.get $h)))

  (func $storeEntry (param $entry i32)
    (call $add (local.get $entry) (global.get $Y) (global.get $X))
    (call $sub (i32.add (local.get $entry) (i32.const 40)) (global.get $Y) (global.get $X))
    (call $add (i32.add (local.get $entry) (i32.const 80)) (global.get $Z) (global.get $Z))
    (call $mul (i32.add (local.get $entry) (i32.const 120)) (global.get $T) (global.get $TWO_D)))

  ;; For the accumulator's point P, writes $count tables from $at on: those of P, 2^$bits·P, 2^(2·$bits)·P, …
  (func (export "tabulate") (param $at i32) (param $count i32) (param $bits i32)
    (local $first i32) (local $end i32)
    (loop $eachTable
      (call $copy (local.get $at) (global.get $ONE))
      (call $copy (i32.add (local.get $at) (i32.const 40)) (global.get $ONE))
      (call $add (i32.add (local.get $at) (i32.const 80)) (global.get $ONE) (global.get $ONE))
      (call $copy (i32.add (local.get $at) (i32.const 120)) (global.get $ZERO))
      (local.set $first (i32.add (local.get $at) (global.get $ENTRY_SIZE)))
      (local.set $end (i32.add (local.get $at) (global.get $TABLE_SIZE)))
      (call $storeEntry (local.get $first))
      (local.set $at (i32.add (local.get $first) (global.get $ENTRY_SIZE)))
      (loop $eachEntry
        (call $addEntry (local.get $first) (i32.const 0))
        (call $storeEntry (local.get $at))
        (br_if $eachEntry (i32.lt_u (local.tee $at (i32.add (local.get $at) (global.get $ENTRY_SIZE))) (local.get $end))))
      (if (local.tee $count (i32.sub (local.get $count) (i32.const 1)))
        (then
          ;; The accumulator is at 2³ times this table's point.
          (call $double (i32.sub (local.get $bits) (i32.const 3)))
          (br $eachTable)))))

  ;; Writes the scalar at $at, which is below 2^255, as 64 digits from −8 to 8 in base 16, the lowest first.
  ;; If $negative is a full mask, they are those of its negation.
  (func $recode (export "recode") (param $digits i32) (param $at i32) (param $negative i32)
    (local $i i32) (local $digit i32) (local $carry i32)
    (loop $eachDigit
      (local.set $digit (i32.add (local.get $carry) (i32.and (i32.const 15) (i32.shr_u
        (i32.load8_u (i32.add (local.get $at) (i32.shr_u (local.get $i) (i32.const 1))))
        (i32.shl (i32.and (local.get $i) (i32.const 1)) (i32.const 2))))))
      (local.set $carry (i32.shr_u (i32.add (local.get $digit) (i32.const 7)) (i32.const 4)))
      (local.set $digit (i32.sub (local.get $digit) (i32.shl (local.get $carry) (i32.const 4))))
      (i32.store8 (i32.add (local.get $digits) (local.get $i)) (i32.sub (i32.xor (local.get $digit) (local.get $negative)) (local.get $negative)))
      (br_if $eachDigit (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 64)))))

  (func $magnitude (param $digit i32) (result i32)
    (local $sign i32)
    (local.set $sign (i32.shr_s (local.get $digit) (i32.const 31)))
    (i32.sub (i32.xor (local.get $digit) (local.get $sign)) (local.get $sign)))

  ;; Sets the accumulator to the sum, over $count tables, of each table's point times its own $length digits.
  ;; All tables share one chain of doublings. It skips the zeros, so a short scalar is cheap.
  (func (export "sum") (param $tables i32) (param $digits i32) (param $count i32) (param $length i32)
    (local $place i32) (local $i i32) (local $digit i32) (local $started i32)
    (call $clear)
    (local.set $place (local.get $length))
    (loop $eachPlace
      (local.set $place (i32.sub (local.get $place) (i32.const 1)))
      (if (local.get $started) (then (call $double (i32.const 4))))
      (local.set $i (i32.const 0))
      (loop $eachTable
        (if (local.tee $digit (i32.load8_s (i32.add (i32.add (local.get $digits) (local.get $place)) (i32.mul (local.get $i) (local.get $length)))))
          (then
            (local.set $started (i32.const 1))
            (call $addEntry
              (i32.add
                (i32.add (local.get $tables) (i32.mul (local.get $i) (global.get $TABLE_SIZE)))
                (i32.mul (call $magnitude (local.get $digit)) (global.get $ENTRY_SIZE)))
              (i32.shr_s (local.get $digit) (i32.const 31)))))
        (br_if $eachTable (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (local.get $count))))
      (br_if $eachPlace (local.get $place)))))
