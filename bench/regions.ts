/**
 * A modelled network of 13 regions. A frame takes 1 ms, plus the time that light in fibre (200 km/ms)
 * needs for 1.5 times the great circle between two cities, since cables do not run straight.
 */
const CITIES: Record<string, [latitude: number, longitude: number]> = {
  Washington: [38.9, -77.0],
  Columbus: [40.0, -83.0],
  'San Francisco': [37.8, -122.4],
  Portland: [45.5, -122.7],
  Montreal: [45.5, -73.6],
  'São Paulo': [-23.6, -46.6],
  Dublin: [53.3, -6.3],
  Frankfurt: [50.1, 8.7],
  Mumbai: [19.1, 72.9],
  Singapore: [1.4, 103.8],
  Seoul: [37.6, 127.0],
  Tokyo: [35.7, 139.7],
  Sydney: [-33.9, 151.2],
}

const EARTH_RADIUS_KM = 6371
const KM_PER_MS = 200
const DETOUR = 1.5

const PLACES = Object.values(CITIES).map((angles) => angles.map((degrees) => (degrees * Math.PI) / 180))

/** Whole milliseconds one way, by region and region. */
export const ONE_WAY_MS = PLACES.map(([latitude, longitude]) =>
  PLACES.map(([otherLatitude, otherLongitude]) => {
    const cosine =
      Math.sin(latitude) * Math.sin(otherLatitude) +
      Math.cos(latitude) * Math.cos(otherLatitude) * Math.cos(longitude - otherLongitude)
    return Math.round(1 + (DETOUR * EARTH_RADIUS_KM * Math.acos(Math.min(cosine, 1))) / KM_PER_MS)
  }),
)

/** Members are dealt to the regions in a cycle. */
export function regionalLatency(from: number, to: number): number {
  return ONE_WAY_MS[from % PLACES.length][to % PLACES.length]
}
